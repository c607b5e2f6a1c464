"""The terms that one fit's residuals call for. Each fold decides on its own training rows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._numerics.linalg import CHUNK
from .._util.cached import cached
from .._util.typing import Array
from ..design import evaluate, term_values
from ._effects import effects_of
from ._elimination import luck, needless
from ._residuals import Residuals
from ._terms import Fit, Selection, Table, Term, expansion_of
from ._variables import Number, Variable

# The false discovery rates at which a column comes in: by its line, and by a bend or a pair alone.
LINE_RATE, NEWCOMER_RATE = 0.1, 0.05
# Those at which a column that is in gets a curve, and two such get a pair. They are loose,
# since held-out rows judge the result.
CURVE_RATE, PAIR_RATE = 0.5, 0.5
# The probes of a bend, or of a side of a pair, are so alike that they count as so many tests.
BEND_TESTS, SIDE_TESTS = 10, 5
# So many candidates are tested beyond the fit, for curves and for pairs.
SHORTLIST = 64
# Pairs are sought among the columns that matter most, as far as they have so many probes.
MOST_PROBES = 600
# A round adds no more pairs than this.
PAIRS_A_ROUND = 15
# To stay to the end, a curve of a column that is in for its line must have a statistic of the first
# size. Any other curve, and a pair, must have the second.
CURVE_PRICE, PAIR_PRICE = 2.0, 12.0

# A variable, and one of its functions.
Probe = tuple[Variable, Array]


class Pairing(NamedTuple):
    """The most pairs of columns that a model may have, and any that the user has `chosen`."""

    most: float
    chosen: tuple[tuple[int, int], ...] = ()


def _discoveries(chances: Array, rate: float, tests: int | None = None) -> Array:
    """A mask, by Benjamini and Hochberg's rule. The chances are the lowest of so many `tests`."""
    ordered, ranks = np.sort(chances), np.arange(1, len(chances) + 1, dtype=np.intp)
    passing = ordered * (tests or len(chances)) <= rate * ranks
    return chances <= ordered[passing].max(initial=-1.0)


def _columns(term: Term) -> tuple[int, ...]:
    return tuple(side.variable.column for side in term)


def _kind(variables: Sequence[Variable]) -> tuple[tuple[int, bool], ...]:
    return tuple((variable.column, variable.inner is None) for variable in variables)


class Screen:
    """Tests on the residuals of a fit. A *chance* is a p-value."""

    def __init__(self, table: Table, fit: Fit) -> None:
        self._table, self._fit, self._last = table, fit, fit.terms.selection
        self._terms, self._coef = fit.terms, fit.coef
        self._residuals = Residuals(fit.problem, fit.coef, fit.intercept)
        self._usable = (table.prices < np.inf) & [variable.varies for variable in table.variables]

    def _chances(self, scores: Array, tests: Array | float = 1.0) -> Array:
        return tests * chdtrc(self._residuals.outputs, scores)

    def _beyond_the_fit(self, candidates: Sequence[Sequence[Probe]]) -> Array:
        """The score of each product of centred probes."""
        rows, scores = self._residuals.rows, [np.empty(0)]

        def column(probes: Sequence[Probe]) -> Array:
            factors = [evaluate(v.values[rows], function[None])[0] for v, function in probes]
            return np.prod([values - self._residuals.mean(values) for values in factors], axis=0)

        for start in range(0, len(candidates), width := max(8 * CHUNK // len(rows), 16)):
            columns = np.array([*map(column, candidates[start : start + width])]).T
            scores.append(self._residuals.beyond_the_fit(columns))
        return np.concatenate(scores)

    @cached
    def _line_chances(self) -> Array:
        """A factor may stand out by one category, or by all together."""
        lines = expansion_of(self._terms.terms[: len(self._usable)])
        scores = self._residuals.of_columns(lines, self._coef[:, : lines.shape[1]])
        starts, counts = lines.starts[:-1], np.diff(lines.starts)
        together = chdtrc(self._residuals.outputs * counts, np.add.reduceat(scores, starts))
        alone = self._chances(np.maximum.reduceat(scores, starts), counts)
        return np.minimum(counts, 2) * np.minimum(together, alone)

    @cached
    def _used(self) -> Array:
        used = np.zeros(len(self._usable), dtype=bool)
        # With more columns than rows, a fit absorbs much of the noise, which flatters its lines.
        rate = LINE_RATE * min(self._table.size / len(used), 1.0) ** 2
        used[self._usable] = _discoveries(self._line_chances[self._usable], rate)
        return used | self._usable & (self._table.prices == 0)

    def _curved(self, used: Array) -> Array:
        straight = zip(self._table.variables, self._usable & ~self._last.curved)
        variables = [v for v, open_ in straight if open_ and isinstance(v, Number) and v.count > 2]
        curved = self._last.curved.copy()
        if not variables:
            return curved
        probes = expansion_of([(variable.bend_probes,) for variable in variables])
        rough = np.split(self._residuals.of_columns(probes), probes.starts[1:-1])
        places = np.array([variable.column for variable in variables], dtype=np.intp)
        listed = np.lexsort(([-own.max() for own in rough], ~used[places]))[:SHORTLIST]
        candidates = []
        for k in listed:
            # A ramp is much like the line, so its rough score is no match for that of a step.
            own = variables[k].bend_probes
            for kind in (own.prices == 1, own.prices > 1):
                function = own.axis.functions[np.where(kind, rough[k], -1.0).argmax()]
                candidates.append([(variables[k], function)])
        tests = np.minimum(np.diff(probes.starts)[listed], BEND_TESTS)
        chances = self._chances(self._beyond_the_fit(candidates).reshape(-1, 2).max(axis=1), tests)
        inside = used[places[listed]]
        for group, rate, count in (
            (inside, CURVE_RATE, used[places].sum()),
            (~inside, NEWCOMER_RATE, len(places) - used[places].sum()),
        ):
            curved[places[listed[group]]] = _discoveries(chances[group], rate, count)
        return curved

    def _sides(self, columns: Array) -> list[Variable]:
        """Some variables, in the order given, each followed by its fitted effect if that bends."""
        functions, values = defaultdict(list), defaultdict(list)
        for term, coef in self._terms.in_use(self._coef):
            if len(term) == 1:
                kept = coef.any(axis=0)
                functions[term[0].variable.column].append(term[0].axis.functions[kept])
                values[term[0].variable.column].append(coef[:, kept])
        sides: list[Variable] = []
        for j in columns.tolist():
            sides.append(variable := self._table.variables[j])
            if sum(map(len, functions[j])) > 1:
                coef = np.hstack(values[j])
                largest = coef[np.round(np.abs(coef).sum(axis=1), 9).argmax()]
                sides.append(variable.effect(np.vstack(functions[j]), largest))
            if sum(len(side.probes) for side in sides) > MOST_PROBES:
                break
        return sorted(sides, key=lambda side: side.column)

    def _new_pairs(self, used: Array, pairing: Pairing) -> list[tuple[Variable, Variable]]:
        """Those that pass their test, the clearest first."""
        order = np.lexsort((np.round(self._line_chances, 9), ~used))
        sides = self._sides(order[self._usable[order]])
        have = {_kind([side.variable for side in pair]) for pair in self._last.pairs}
        starts = np.cumsum([0, *(len(side.probes) for side in sides)])
        pairs = [
            (a, b)
            for b, second in enumerate(sides)
            for a, first in enumerate(sides[:b])
            if first.column < second.column
            and _kind([first, second]) not in have
            and (not pairing.chosen or (first.column, second.column) in pairing.chosen)
        ]
        if not pairs:
            return []
        (first, second), rough = np.array(pairs).T, self._residuals.of_products(sides)
        best = np.maximum.reduceat(np.maximum.reduceat(rough, starts[:-1]), starts[:-1], axis=1)
        tests = np.minimum(np.diff(starts), SIDE_TESTS)
        tests, is_in = tests[first] * tests[second], used[[side.column for side in sides]]
        inside, ranks = is_in[first] & is_in[second], best[first, second] - 2 * np.log(tests)
        listed, candidates = np.argsort(-ranks, kind="stable")[:SHORTLIST], []
        for a, b in zip(first[listed], second[listed]):
            own = rough[starts[a] : starts[a + 1], starts[b] : starts[b + 1]]
            row, column = np.unravel_index(own.argmax(), own.shape)
            candidates.append(
                [(sides[a], sides[a].probes[row]), (sides[b], sides[b].probes[column])]
            )
        scores = self._beyond_the_fit(candidates)
        chances = self._chances(scores, tests[listed])
        passed = _discoveries(
            np.where(inside[listed], chances, np.inf), PAIR_RATE, int(inside.sum())
        )
        passed |= chances * len(pairs) <= NEWCOMER_RATE
        order = np.argsort(2 * np.log(tests[listed]) - scores, kind="stable")
        kept: Array = order[passed[order]]
        return [(sides[first[k]], sides[second[k]]) for k in listed[kept].tolist()]

    def _pairs(self, used: Array, pairing: Pairing) -> tuple[Term, ...]:
        variables, size, pairs = self._table.variables, self._table.size, self._last.pairs
        if pairing.chosen and not pairs:
            chosen = [pair for pair in pairing.chosen if self._usable[[*pair]].all()]
            return tuple((variables[a].side(size), variables[b].side(size)) for a, b in chosen)
        known, added = {*map(_columns, pairs)}, dict[tuple[int, ...], Term]()
        for first, second in self._new_pairs(used, pairing):
            columns = first.column, second.column
            if len(added) < PAIRS_A_ROUND and len(known | {*added, columns}) <= pairing.most:
                added.setdefault(columns, (first.side(size), second.side(size)))
        return (*pairs, *added.values())

    def _selection(self, prunes: bool, curved: Array, pairs: tuple[Term, ...]) -> Selection:
        used = (self._used if prunes else self._last.used) | curved
        used[[column for pair in pairs for column in _columns(pair)]] = True
        return Selection(used, curved, pairs)

    def fewer_lines(self) -> Selection:
        """Without the lines that fail their test."""
        return self._selection(True, self._last.curved, self._last.pairs)

    def more_terms(self, prunes: bool, pairing: Pairing | None = None) -> Selection:
        """With further curves, and perhaps pairs. If it `prunes`, the lines are tested again."""
        curved = self._curved(self._used | self._last.curved)
        pairs = self._pairs(self._used | curved, pairing) if pairing else self._last.pairs
        return self._selection(prunes, curved, pairs)

    def _clear_effects(self) -> set[tuple[int, ...]]:
        """The columns and the pairs whose own share of the fit stands out from chance."""
        effects = effects_of(self._table, self._fit)
        variables = [variable.values for variable in self._table.variables]
        return {
            columns
            for columns, pieces in zip(effects.columns, effects.pieces)
            if self._residuals.of_effect(term_values(pieces, variables))
            >= PAIR_PRICE + luck(sum(int(np.count_nonzero(coef)) for _, coef in pieces))
        }

    def fewer_terms(self, prunes: bool, pairing: Pairing) -> Selection:
        """Without the curves and the pairs that later terms have made needless."""
        terms = dict(list(enumerate(self._terms.terms))[len(self._usable) :])
        prices = {
            k: CURVE_PRICE if len(term) == 1 and self._used[_columns(term)] else PAIR_PRICE
            for k, term in terms.items()
            if _columns(term) not in pairing.chosen
        }
        kept = np.zeros_like(self._usable)
        if self._last.pairs:
            # A pair may be needed only for what it does with each column alone. Then it goes, and
            # the column's curve stays to take over, though it may have had nothing to do so far.
            clear = self._clear_effects()
            for k, columns in zip(prices, [_columns(terms[k]) for k in prices]):
                if len(columns) > 1 and columns not in clear:
                    prices[k] = np.inf
                    kept[[column for column in columns if (column,) in clear]] = True
        for k in needless(self._residuals.refits(self._terms.X.starts), prices) if prices else ():
            del terms[k]
        # A pair can stand in for the curves of its columns, but does so poorly, so those stay.
        kept[[column for term in terms.values() for column in _columns(term)]] = True
        pairs = tuple(term for term in terms.values() if len(term) > 1)
        return self._selection(prunes, kept & self._last.curved, pairs)
