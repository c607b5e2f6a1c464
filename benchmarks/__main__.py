"""Run the named benchmarks, or all. Tables go to benchmarks/output. TOY=1 makes them tiny."""

import argparse
import time
from importlib import import_module

from .timing import describe_machine

BENCHMARKS = {
    "single": "single_fits.run",
    "threads": "single_fits.threads",
    "paths": "paths.run",
    "defaults": "at_defaults.run",
    "everyday": "everyday.run",
    "search": "paths.search_speed",
    "step-sizes": "step_sizes.run",
    "selection": "paths.selection",
    "regression": "prediction.regression",
    "regression-search": "prediction.regression_search",
    "unseen": "prediction.unseen",
    "stack": "stack.run",
    "additive": "additive.beside_boosting",
    "additive-ebm": "additive.beside_ebm",
    "additive-linear": "additive.linear_truth",
    "additive-large": "additive.large",
    "classification": "prediction.classification",
    "many-classes": "prediction.many_classes",
    "default-cost": "prediction.cost",
    "sparse-truth": "prediction.sparse_truth",
    "group-paths": "groups.paths",
    "group-fits": "groups.single_fits",
    "tasks": "groups.tasks",
    "group-recovery": "groups.recovery",
    "costs": "responses.costs",
    "quantiles": "responses.quantiles",
    "response-recovery": "responses.recovery",
    "cox-paths": "survival.paths",
    "cox-prediction": "survival.prediction",
    "discoveries": "inference.discoveries",
    "further-discoveries": "inference.further_rates",
    "discovery-speed": "inference.speed",
    "coverage": "inference.coverage",
    "sets": "sets.run",
    "studies": "studies.run",
    "overheads": "overheads.run",
    "scaling": "overheads.scaling",
    "robust": "robust.run",
    "robust-breakdown": "robust.breakdown",
    "robust-peers": "robust.peers",
    "robust-speed": "robust.speed",
    "screening": "screening.run",
    "svm": "classifiers.svm",
    "logistic": "classifiers.logistic",
    "text": "text.run",
    "frames": "frames.run",
    "itakura-saito": "nonnegative.regression",
    "nmf": "nonnegative.factorization",
    "dask": "out_of_core.run",
    "genotype-search": "genotypes.searches",
    "genotype-paths": "genotypes.paths",
    "operator": "operators.run",
    "paper": "paper.run",
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    print(describe_machine())
    for name in names:
        module, function = BENCHMARKS[name].split(".")
        start = time.perf_counter()
        getattr(import_module(f"benchmarks.{module}"), function)()
        print(f"The benchmark {name!r} took {time.perf_counter() - start:.0f} s.", flush=True)
