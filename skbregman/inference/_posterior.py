"""An average over the sparse models that could have given the data.

The coefficients of a *block*, which is a unit or a part of a wide one, are all zero or all drawn
from a normal distribution of one of a few widths. How many blocks are not zero, and how often each
width occurs, is learnt from the data. Models are weighted by their posterior probability, which
Markov chains estimate.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning

from .._util.progress import Progress
from .._util.typing import Array
from .._util.warnings import warn
from ..engine._core.smooth import SmoothPoint
from ..engine._path.criteria import LARGEST_SHARE
from ..exceptions import DegenerateFitWarning
from ._chain import Chain
from ._likelihood import Approximation, Likelihood
from ._pool import POOL, choose_pool, leading
from ._quadratic import Maximum, maximize, move_towards
from ._subject import Subject
from ._tally import Runs, Tally, Visits

# The prior's widths, in standard errors of a lone column. Much narrower effects look like none.
WIDTHS = 4.0 ** np.arange(1, 8, dtype=np.intp)
# Behind a link, no width exceeds this for a standardised column. Separable data would ask for more.
WIDEST_BEHIND_LINK = 8.0
# The share of real features has the prior Beta(1, 1 + p / this), so a few are expected.
EXPECTED_FEATURES = 8
# A step costs the cube of each block's width, so a wider unit than this is cut into blocks.
WIDEST_BLOCK = 24
# The prior and the quadratic are revised this many times before anything is recorded.
WARM_UP_ROUNDS = 6
# Dropping a block that comes straight back is only a search for its stand-ins, so it is rarer.
SURE, PACE_OF_SURE = 0.9, 0.3
CHAINS, MOST_ROUNDS = 4, 40
# The chains run until each probability has at most the first standard error. The second is bad.
SETTLED, UNSETTLED = 0.05, 0.1
# For sets, these errors must also add up to at most so much for each expected effect. Each of an
# effect's stand-ins has then been visited several times.
SETTLED_SUM = 0.1
# The sets are found from so many draws of the visited models.
DRAWS = 2000
# The sparser prior multiplies the odds of each block by this.
SPARSER = 0.4
# Above this probability, an effect is fitted in full. At 0.5, logistic effects come out 10% low.
REFITTED = 0.15


class Target(NamedTuple):
    """What chains sample. The blocks of the `pool` begin at the `starts` among its columns.

    `prior` and `by_column` are the arguments of a `Chain` before and after its paces.
    """

    approximation: Approximation
    pool: Array
    starts: Array
    prior: tuple[Array, Array, Array]
    by_column: tuple[Array, Array]

    def blocks_at(self, places: Array) -> Array:
        return self.pool[self.starts.searchsorted(places)]


class Posterior:
    """Chains that have left a start behind, on a pool of the blocks that are likely to matter.

    Attributes
    ----------
    blocks : Partition
        Of the design's columns.
    forced, candidates : ndarray
        The blocks that are in every model, and those that may be.
    units : ndarray
        The unit of each block.
    largest : int
        The most columns that a model may have beside the forced ones.
    probability : ndarray
        For each block, that its coefficients are not zero.
    """

    def __init__(
        self,
        subject: Subject,
        rng: np.random.RandomState,
        progress: Progress,
        n_jobs: int | None = None,
    ) -> None:
        problem, start = subject.problem, subject.point
        self._model, size, weights = problem.model, problem.data.size, problem.penalty.weights
        self._rng, self._progress, self._n_jobs = rng, progress, n_jobs
        if size <= (free := np.count_nonzero(weights == 0)):
            raise ValueError(
                f"The data has {size:g} sample(s), too few to judge any feature beside the "
                f"{free} unpenalised coefficient(s)."
            )
        self.likelihood = Likelihood(subject.noise, np.flatnonzero(weights == 0))
        # A larger model could pass through every row, which their copies would seem to confirm.
        capacity = self.likelihood.capacity(np.flatnonzero((weights > 0) & (weights < np.inf)))
        self.largest = min(math.ceil(LARGEST_SHARE * max(capacity, 1)), POOL)
        widest = min(max(self.largest // 2, 1), WIDEST_BLOCK)
        self.blocks = blocks = subject.units.blocks(weights, widest)
        own, self.units = weights[blocks.first], subject.units.partition.index[blocks.first]
        self.forced, self.candidates = map(np.flatnonzero, (own == 0, (own > 0) & (own < np.inf)))
        # The blocks of a unit share its prior odds.
        self._parts = np.bincount(self.units[self.candidates], minlength=blocks.count)[self.units]
        norms = blocks.norms(start.x)
        used = leading(blocks, self.candidates[norms[self.candidates] > 0], norms, self.largest)
        self.probability = np.zeros(blocks.count)
        self.probability[used] = self.probability[self.forced] = 1.0
        # Large coefficients on near copies may cancel, and no longer do once some are cut off.
        cut, null = self._model.point(start.x * self.probability[blocks.index]), self._model.null
        self._members, self._kinds, self._counts = used, used[:0], np.zeros(len(WIDTHS))
        self._with_effects = False
        self._revise(cut if cut.loss <= null.loss else null)
        for number in range(1, WARM_UP_ROUNDS + 1):
            progress.update(f"warm-up {number} of {WARM_UP_ROUNDS}")
            self._warm_up()

    @property
    def expected_size(self) -> float:
        """How many candidates are expected to have an effect."""
        return float(self.probability[self.candidates].sum())

    def _columns(self, pool: Array) -> Array:
        return self.blocks.entries(np.append(self.forced, pool))

    def _revise(self, point: SmoothPoint) -> None:
        blocks, probability = self.blocks, self.probability
        pool = choose_pool(self._model, point, blocks, self.candidates, probability, self._members)
        found = self.likelihood.measure(point, probability[blocks.index], self._columns(pool))
        self._target = self._aim(found, pool)

    def _prior(self, unit: float, pool: Array) -> tuple[Array, Array, Array]:
        """The widths that the effects so far call for, as often as they have occurred."""
        error = math.sqrt((self.likelihood.variance if self._model.is_quadratic else 1) / unit)
        scores, widths = self.blocks.norms(self.likelihood.point.x) / error, WIDTHS
        if not self._model.is_quadratic:
            widths = widths[: max(np.count_nonzero(widths * error <= WIDEST_BEHIND_LINK), 1)]
        # The average shares an effect out among near copies, but each shows it in full on its own.
        pull = np.abs(self._model.null.gradient[self.blocks.entries(pool)]).max()
        largest = max(scores[self.candidates].max(), pull / self._model.loss.null.curvature / error)
        widths = widths[: max(np.searchsorted(widths, largest) + 1, 2)]
        if len(self._kinds) < len(self._members):
            self._kinds = np.searchsorted(2 * widths, scores[self._members])
        shares, count = self._counts[: len(widths)] + 1, len(self.candidates)
        sizes = np.arange(min(self.largest, self.blocks.counts[pool].sum()), dtype=np.intp)
        odds = (sizes + 1) / (np.maximum(count - sizes, 1) + count / EXPECTED_FEATURES)
        return unit / widths**2, shares / shares.sum(), odds

    def _aim(self, approximation: Approximation, pool: Array) -> Target:
        """A block's handicap makes up for its inflation where it is about to be `SURE`."""
        prior, every = self._prior(approximation.quadratic.unit, pool), np.append(self.forced, pool)
        counts, gains = self.blocks.counts[every], 1 + approximation.gains
        starts = np.cumsum(counts) - counts
        inflation = np.add.reduceat(approximation.inflation * gains, starts)
        inflation /= np.add.reduceat(gains, starts)
        odds = prior[2][min(round(self.expected_size), len(prior[2]) - 1)]
        evidence = math.log(WIDTHS[0] * SURE / (1 - SURE) / min(odds, 1.0)) + counts - 1
        handicaps = np.maximum(self.likelihood.needed(evidence, inflation) - evidence, 0)
        handicaps += np.log(self._parts[every].clip(1))
        by_column = counts.repeat(counts), handicaps.repeat(counts)
        return Target(approximation, pool, starts[len(self.forced) :], prior, by_column)

    def _state(self, target: Target) -> Array:
        places = np.zeros(self.blocks.count, dtype=np.intp)
        places[target.pool] = target.starts
        kinds = np.minimum(self._kinds, len(target.prior[0]) - 1)
        return np.array([places[self._members], kinds], dtype=np.intp)

    def _draws(self, turns: int) -> Array:
        """Enough for each block in doubt to be flipped about so many times."""
        return self._rng.random_sample((turns * (round(self.expected_size) + 15), 2))

    def _chain(self, target: Target, state: Array) -> Chain:
        quadratic, forced = target.approximation.quadratic, int(target.starts[0])
        rows = max(self.likelihood.size - forced, 0.5) if self._model.is_quadratic else 0.0
        terms = quadratic.gram, quadratic.linear, quadratic.squares, rows, forced
        sure = self.probability[self.blocks.index[quadratic.columns]] > SURE
        paces = np.where(sure, PACE_OF_SURE, 1.0)
        chain = Chain(*terms, *target.prior, paces, *target.by_column)
        chain.enter(*state)
        return chain

    def _run(self, target: Target, state: Array, draws: Array) -> Chain:
        chain = self._chain(target, state)
        chain.run(draws, self._with_effects)
        return chain

    def _note(self, tally: Tally) -> None:
        self.probability[self.candidates] = 0.0
        self.probability[self._target.pool] = tally.probability[self._target.starts]

    def _warm_up(self) -> None:
        target, point = self._target, self.likelihood.point
        chain = self._run(target, self._state(target), self._draws(8))
        self._members, self._kinds = target.blocks_at(chain.state[0]), chain.state[1]
        if not chain.weight:
            return
        self._note(Tally.of([chain]))
        self._counts = np.pad(chain.counts / chain.weight, (0, len(WIDTHS) - len(chain.counts)))
        mean = np.zeros(len(point.x))
        mean[target.approximation.quadratic.columns] = chain.sums[1] / chain.weight
        self._revise(move_towards(self._model, point, mean, self.likelihood.size))

    def _sample(self, target: Target, largest_error: float, sum_of_errors: float) -> Runs:
        """Run the chains until they agree so well on the blocks' probabilities."""
        runs = Runs(self._chain(target, self._state(target)).state, CHAINS)
        with Parallel(self._n_jobs, backend="threading") as parallel:
            for number in range(1, MOST_ROUNDS + 1):
                jobs = [delayed(self._run)(target, state, self._draws(20)) for state in runs.states]
                runs.add(parallel(jobs))
                errors = runs.errors[target.starts]
                size = runs.tally.probability[target.starts].sum()
                self._progress.update(f"round {number}, probabilities within {errors.max():.2f}")
                if errors.max() <= largest_error and errors.sum() <= sum_of_errors * max(size, 1.0):
                    break
        return runs

    def settle(self, sum_of_errors: float = math.inf) -> Runs:
        """Find `probability`."""
        runs = self._sample(self._target, SETTLED, sum_of_errors)
        self._note(runs.tally)
        self._review(float(runs.errors.max()))
        return runs

    def visits(self) -> Visits:
        """Settle, and give two samples of the models, whose members are blocks.

        Among near copies, the data may not tell a large effect from many small ones. The usual
        prior then favours many, so the second sample is under a sparser one.
        """
        target, (ridges, shares, odds) = self._target, self._target.prior
        prior = ridges, np.full(len(shares), 1 / len(shares)), odds * SPARSER
        usual = self.settle(2 * SETTLED_SUM)
        sparser = self._sample(target._replace(prior=prior), UNSETTLED, SETTLED_SUM)
        members, states, weights = Visits.of([usual.steps(), sparser.steps()], DRAWS)
        # Whether an effect is there at all is left to the usual prior.
        sizes = np.diff(states.indptr)
        weights[1] *= SPARSER ** (np.bincount(sizes, weights[1]).argmax() - sizes).clip(min=0)
        return Visits(target.blocks_at(members), states, weights / weights.sum(axis=1)[:, None])

    def _review(self, error: float) -> None:
        if not error <= UNSETTLED:
            warn(
                f"The average over models has not settled: a feature's probability has a standard "
                f"error of {error:.2f}. Quite different sets of features fit about equally well. "
                "Merge or drop near copies among the columns.",
                ConvergenceWarning,
            )
        counts, chances = self.blocks.counts[self.candidates], self.probability[self.candidates]
        size = float((counts * chances).sum())
        if self.largest < counts.sum() and size > self.largest / 2 and self.expected_size > 5:
            warn(
                f"About {size:.0f} features appear to have an effect, of the "
                f"{self.largest} that a model can hold here. Inference assumes that the effects "
                "are far fewer, so its error rates may be higher than stated.",
                DegenerateFitWarning,
            )

    def refit(self) -> Maximum:
        """A fit of the likely blocks that is hardly shrunk. Behind a link, the chains move to it.

        There, shrinking or omitting one effect makes all the others look smaller.
        """
        likely, rows = np.flatnonzero(self.probability > REFITTED), self.likelihood.size
        rows = rows if self._model.is_quadratic else self.likelihood.rows
        ridges = self._target.prior[0][-1] / rows * np.isin(likely, self.candidates)
        columns, ridges = self.blocks.entries(likely), ridges.repeat(self.blocks.counts[likely])
        # Behind a link, the average's many small coefficients stay, as they are effects too.
        start = self._model.null if self._model.is_quadratic else self.likelihood.point
        found = maximize(self._model, start, columns, ridges, self.likelihood.size)
        if not self._model.is_quadratic:
            self._revise(found.point)
        return found

    def _effects(
        self, target: Target, tally: Tally, wanted: Array
    ) -> Iterator[tuple[int, Array, Array]]:
        quadratic, inflation, shrinkage, _ = target.approximation
        counts = self.blocks.counts[every := np.append(self.forced, target.pool)]
        starts = np.cumsum(counts) - counts
        for k in np.flatnonzero(np.isin(every, wanted)):
            mean, covariance = tally.effects(starts[k], counts[k])
            own = slice(starts[k], starts[k] + counts[k])
            mean, widening = mean * shrinkage[own], np.sqrt(inflation[own]) * shrinkage[own]
            covariance *= np.outer(widening, widening)
            yield int(every[k]), mean, covariance + quadratic.stretch * np.outer(mean, mean)

    def effects(self, wanted: Array) -> Iterator[tuple[int, Array, Array]]:
        """Each of the `wanted` blocks that may be in a model, with its `Tally.effects`."""
        self._with_effects = True
        yield from self._effects(self._target, self.settle().tally, wanted)
        # A block outside the pool hardly changes the model, so a short run will do.
        likely = leading(self.blocks, self._target.pool, self.probability, POOL // 4)
        core = np.union1d(likely, self._members)
        rest = np.setdiff1d(np.intersect1d(wanted, self.candidates), self._target.pool)
        batches = np.cumsum(self.blocks.counts[rest]) // (POOL // 2)
        for number in np.unique(batches):
            self._progress.update(f"{np.sum(batches < number)} of {len(rest)} further features")
            pool = np.concatenate([core, batch := rest[batches == number]])
            target = self._aim(self.likelihood.of(self._columns(pool)), pool)
            chain = self._run(target, self._state(target), self._draws(20))
            yield from self._effects(target, Tally.of([chain]), batch)
