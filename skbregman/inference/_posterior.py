"""An average over the sparse models that could have given the data.

Each coefficient is zero, or drawn from a normal distribution of one of a few widths. How many are
not zero, and how often each width occurs, is learnt from the data. Models are weighted by their
posterior probability, which Markov chains estimate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning

from .._util.progress import Progress
from .._util.typing import Array
from .._util.warnings import warn
from ..engine._core.smooth import SmoothPoint
from ..engine._linear.linear_model import LinearModel
from ..engine._path.criteria import LARGEST_SHARE
from ..estimators._shared.problem import Problem
from ..exceptions import DegenerateFitWarning
from ._chain import Chain
from ._pool import POOL, choose_pool
from ._quadratic import QuadraticLoss, move_towards, noise_variance, refitted
from ._skew import reaches

# The prior's widths, in standard errors of a lone column. Much narrower effects look like none.
WIDTHS = 4.0 ** np.arange(1, 8, dtype=np.intp)
# Behind a link, no width exceeds this for a standardised column. Separable data would ask for more.
WIDEST_BEHIND_LINK = 8.0
# The share of real features has the prior Beta(1, 1 + p / this), so a few are expected.
EXPECTED_FEATURES = 8
# The prior and the quadratic are revised this many times before anything is recorded.
WARM_UP_ROUNDS = 6
# Dropping a column that comes straight back is only a search for its stand-ins, so it is rarer.
SURE, PACE_OF_SURE = 0.9, 0.3
CHAINS, MOST_ROUNDS = 4, 40
# The chains run until each probability has at most the first standard error. The second is bad.
SETTLED, UNSETTLED = 0.05, 0.1
# Above this probability, an effect is fitted in full. At 0.5, logistic effects come out 10% low.
REFITTED = 0.15


class Prior(NamedTuple):
    """The arguments of a `Chain` that state the prior."""

    ridges: Array
    shares: Array
    odds: Array


@dataclass
class Tally:
    """What some runs of chains on one quadratic have recorded. The fields are those of `Chain`."""

    sums: Array
    counts: Array
    weight: float

    @classmethod
    def of(cls, parts: list[Chain] | list[Tally]) -> Tally:
        sums, counts, weights = zip(*((part.sums, part.counts, part.weight) for part in parts))
        return cls(np.sum(sums, axis=0), np.sum(counts, axis=0), sum(weights))

    @property
    def probability(self) -> Array:
        """For each column, that its coefficient is not zero."""
        return np.minimum(self.sums[0] / self.weight, 1.0)

    def effects(self) -> tuple[Array, Array]:
        """Each column's coefficient if it is in and has no prior, and its standard deviation."""
        mean, square, variance = self.sums[3:] / self.sums[2]
        return mean, np.sqrt(np.maximum(square - mean**2, 0.0) + variance)


def _distinct_rows(model: LinearModel) -> int:
    """How many rows differ in X or in y."""
    mixture = model.point(np.random.RandomState(0).standard_normal(len(model.null.x))).predictor
    residuals = model.null.slope / model.weights
    keys = np.sort(sum(part / (np.ptp(part) or 1) for part in (mixture, residuals)))
    return 1 + int(np.count_nonzero(np.diff(keys) > 1e-12))


class Posterior:
    """Chains that have left a start behind, on a pool of the columns that are likely to matter.

    Attributes
    ----------
    forced, candidates : ndarray
        The columns of the design that are in every model, and those that may be.
    probability : ndarray
        For each column of the design, that its coefficient is not zero.
    """

    def __init__(
        self,
        problem: Problem,
        start: SmoothPoint,
        rng: np.random.RandomState,
        progress: Progress,
        n_jobs: int | None = None,
    ) -> None:
        self._model, self._size, weights = problem.model, problem.data.size, problem.penalty.weights
        self._rng, self._progress, self._n_jobs = rng, progress, n_jobs
        self.forced = np.flatnonzero(weights == 0)
        self.candidates = np.flatnonzero((weights > 0) & (weights < np.inf))
        self._rows = self._size - len(self.forced)
        if self._rows <= 0:
            raise ValueError(
                f"The data has {self._size:g} sample(s), too few to judge any feature beside the "
                f"{len(self.forced)} unpenalised coefficient(s)."
            )
        # A larger model could pass through every row, which their copies would seem to confirm.
        distinct = min(self._rows, _distinct_rows(self._model) - len(self.forced))
        self._largest = min(math.ceil(LARGEST_SHARE * max(distinct, 1)), POOL)
        used = self.candidates[start.x[self.candidates] != 0]
        used = used[np.argsort(-np.abs(start.x[used]), kind="stable")][: self._largest]
        self.probability = np.zeros(len(weights))
        self.probability[used] = self.probability[self.forced] = 1.0
        # Large coefficients on near copies may cancel, and no longer do once some are cut off.
        cut, null = self._model.point(start.x * self.probability), self._model.null
        self._point = cut if cut.loss <= null.loss else null
        self._members, self._kinds, self._counts = used, None, np.zeros(len(WIDTHS))
        self._with_effects = False
        self._quadratic = self._expand(self._pool())
        for number in range(1, WARM_UP_ROUNDS + 1):
            progress.update(f"warm-up {number} of {WARM_UP_ROUNDS}")
            self._warm_up()

    @property
    def expected_size(self) -> float:
        """How many candidates are expected to have an effect."""
        return float(self.probability[self.candidates].sum())

    @property
    def freedom(self) -> float:
        """The rows that a typical model leaves for the noise."""
        return max(self._rows - self.expected_size, 1.0)

    def _variance(self) -> float:
        return noise_variance(self._model, self._point, self._size, self._size - self.freedom)

    def _expand(self, pool: Array) -> QuadraticLoss:
        model, columns = self._model, np.concatenate([self.forced, pool])
        if not model.is_quadratic:
            x = np.zeros(len(self._point.x))
            x[columns] = self._point.x[columns]
            return QuadraticLoss.at(model, columns, model.point(x), self._size / self._variance())
        return QuadraticLoss.at(
            model, columns, model.point(np.zeros(len(self._point.x))), self._size
        )

    def _pool(self) -> Array:
        return choose_pool(
            self._model, self._point, self.candidates, self.probability, self._members
        )

    def _prior(self, quadratic: QuadraticLoss) -> Prior:
        """The widths that the effects so far call for, as often as they have occurred."""
        error = math.sqrt((self._variance() if self._model.is_quadratic else 1) / quadratic.unit)
        scores, widths = np.abs(self._point.x) / error, WIDTHS
        if not self._model.is_quadratic:
            widths = widths[: max(np.count_nonzero(widths * error <= WIDEST_BEHIND_LINK), 1)]
        widths = widths[: max(np.searchsorted(widths, scores[self.candidates].max()) + 1, 2)]
        if self._kinds is None:
            self._kinds = np.searchsorted(2 * widths, scores[self._members])
        self._kinds = np.minimum(self._kinds, len(widths) - 1)
        shares, count = self._counts[: len(widths)] + 1, len(self.candidates)
        room = min(self._largest, len(quadratic.columns) - len(self.forced))
        sizes = np.arange(room, dtype=np.intp)
        odds = (sizes + 1) / (count - sizes + count / EXPECTED_FEATURES)
        return Prior(quadratic.unit / widths**2, shares / shares.sum(), odds)

    def _state(self, quadratic: QuadraticLoss) -> Array:
        places = np.zeros(len(self.probability), dtype=np.intp)
        places[quadratic.columns] = np.arange(len(quadratic.columns), dtype=np.intp)
        return np.array([places[self._members], self._kinds], dtype=np.intp)

    def _draws(self, turns: int) -> Array:
        """Enough for each column in doubt to be flipped about so many times."""
        return self._rng.random_sample((turns * (round(self.expected_size) + 15), 2))

    def _run(self, quadratic: QuadraticLoss, prior: Prior, state: Array, draws: Array) -> Chain:
        rows = self._rows if self._model.is_quadratic else 0.0
        terms = quadratic.gram, quadratic.linear, quadratic.squares, rows
        paces = np.where(self.probability[quadratic.columns] > SURE, PACE_OF_SURE, 1.0)
        chain = Chain(*terms, len(self.forced), *prior, paces)
        chain.enter(*state)
        chain.run(draws, self._with_effects)
        return chain

    def _note(self, quadratic: QuadraticLoss, tally: Tally) -> None:
        self.probability = np.zeros(len(self.probability))
        self.probability[quadratic.columns] = tally.probability

    def _warm_up(self) -> None:
        quadratic = self._quadratic
        chain = self._run(quadratic, self._prior(quadratic), self._state(quadratic), self._draws(8))
        self._members, self._kinds = quadratic.columns[chain.state[0]], chain.state[1]
        if not chain.weight:
            return
        self._note(quadratic, Tally.of([chain]))
        self._counts = np.pad(chain.counts / chain.weight, (0, len(WIDTHS) - len(chain.counts)))
        mean = np.zeros(len(self.probability))
        mean[quadratic.columns] = chain.sums[1] / chain.weight
        self._point = move_towards(self._model, self._point, mean, self._size)
        self._revise()

    def _revise(self) -> None:
        pool, held = self._pool(), self._quadratic.columns[len(self.forced) :]
        if not (self._model.is_quadratic and np.array_equal(pool, held)):
            self._quadratic = self._expand(pool)

    def settle(self) -> Tally:
        """Run the chains until they agree on `probability`."""
        quadratic = self._quadratic
        prior = self._prior(quadratic)
        states, runs = [self._state(quadratic)] * CHAINS, []
        with Parallel(self._n_jobs, backend="threading") as parallel:
            for number in range(1, MOST_ROUNDS + 1):
                jobs = [delayed(self._run)(quadratic, prior, s, self._draws(20)) for s in states]
                chains = parallel(jobs)
                states = [chain.state for chain in chains]
                runs += [Tally.of([chain]) for chain in chains]
                tallies = [Tally.of(runs[k::CHAINS]) for k in range(CHAINS)]
                spread = np.std([tally.probability for tally in tallies], axis=0, ddof=1)
                self._note(quadratic, tally := Tally.of(tallies))
                error = float(spread.max()) / math.sqrt(CHAINS)
                self._progress.update(f"round {number}, probabilities within {error:.2f}")
                if error <= SETTLED:
                    break
        self._review(error)
        return tally

    def _review(self, error: float) -> None:
        if not error <= UNSETTLED:
            warn(
                f"The average over models has not settled: a feature's probability has a standard "
                f"error of {error:.2f}. Quite different sets of features fit about equally well. "
                "Merge or drop near copies among the columns.",
                ConvergenceWarning,
            )
        if self._largest < len(self.candidates) and self.expected_size > max(self._largest / 2, 5):
            warn(
                f"About {self.expected_size:.0f} features appear to have an effect, of the "
                f"{self._largest} that a model can hold here. Inference assumes that the effects "
                "are far fewer, so its error rates may be higher than stated.",
                DegenerateFitWarning,
            )

    def effects(self, wanted: Array) -> tuple[Array, Array]:
        """`Tally.effects` over the design's columns, for at least the `wanted` ones."""
        self._with_effects = True
        if not self._model.is_quadratic:
            # Behind a link, shrinking or omitting one effect makes all the others look smaller.
            columns = np.flatnonzero(self.probability > REFITTED)
            ridge = self._prior(self._quadratic).ridges[-1] * self._variance() / self._size
            ridges = ridge * np.isin(columns, self.candidates)
            self._point = refitted(self._model, self._point, columns, ridges, self._size)
            self._revise()
        estimate, error = np.zeros(len(self.probability)), np.full(len(self.probability), np.inf)
        tally, columns = self.settle(), self._quadratic.columns
        estimate[columns], error[columns] = tally.effects()
        # A column outside the pool hardly changes the model, so a short run will do.
        likely = self.candidates[np.argsort(-self.probability[self.candidates], kind="stable")]
        core, rest = np.union1d(likely[: POOL // 4], self._members), np.setdiff1d(wanted, columns)
        rest = np.intersect1d(rest, self.candidates)
        for start in range(0, len(rest), POOL // 2):
            self._progress.update(f"{start} of {len(rest)} further features")
            batch = rest[start : start + POOL // 2]
            quadratic = self._expand(np.concatenate([core, batch]))
            prior = self._prior(quadratic)
            chain = self._run(quadratic, prior, self._state(quadratic), self._draws(20))
            estimate[batch], error[batch] = np.array(Tally.of([chain]).effects())[:, -len(batch) :]
        return estimate, np.sqrt(error**2 + self._quadratic.stretch * estimate**2)

    def reaches(self, columns: Array, deviations: float) -> Array:
        """The `reaches` of some columns at the average fit."""
        return reaches(self._model, self._point, columns, self._size / self._variance(), deviations)
