"""Fits with at most q groups of features."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...._numerics.linalg import dot, solve_semidefinite
from ...._numerics.partition import Partition
from ...._numerics.ranking import largest
from ...._util.cached import cached
from ...._util.typing import Array
from ....design import group_grams
from ..._core.smooth import SmoothPoint
from .refits import SubsetByRefits
from .scan import scan_group_gains
from .search import Screening


class GroupScreening(Screening):
    """Keeps the groups with the largest norms. It counts groups, and `keep` has whole ones."""

    @cached
    def _groups(self) -> Partition:
        """Those of the coordinates, among which the intercept is one."""
        design = self.model.design
        groups = design.scaling.groups
        assert groups is not None
        intercept = np.full(int(design.scaling.intercept), groups.count, dtype=np.intp)
        return Partition(np.append(groups.index, intercept))

    def _places(self, coordinates: Array) -> int:
        return len(np.unique(self._groups.index[coordinates]))

    def _sizes(self, values: Array) -> Array:
        return self._groups.norms(values)[self._groups.index]

    def _support(self, z: Array) -> Array:
        groups, scores = self._groups, np.nan_to_num(self._groups.norms(z))
        scores[groups.index[self._keep]] = -1.0
        rest = largest(scores, min(self._count, groups.count) - self._places(self._keep))
        return np.concatenate([self._keep, groups.entries(rest)])


class GroupSubset(GroupScreening, SubsetByRefits):
    """Adds the groups that gain most, and exchanges those whose loss would cost least."""

    @cached
    def _grams(self) -> Array:
        return group_grams(self.model.design, self._groups)

    def _members(self, point: SmoothPoint) -> Array:
        used = np.flatnonzero((self._sizes(point.x) != 0) & (self.penalty.weights < np.inf))
        return np.concatenate([self._forced, np.setdiff1d(used, self._forced)])

    def _vacancies(self, point: SmoothPoint, count: int) -> int:
        return count - self._places(np.append(self._keep, self._members(point)))

    def _entrants(self, point: SmoothPoint, count: int, barred: Array) -> Array:
        groups, members = self._groups, self._members(point)
        gains = scan_group_gains(self.model, point, members, self._ridge, groups, self._grams)
        gains[groups.index[members]] = gains[groups.index[barred]] = 0.0
        best = largest(gains, min(count, int(np.count_nonzero(gains > self._negligible))))
        return groups.entries(best)

    def _weakest(self, point: SmoothPoint, count: int) -> Iterator[Array]:
        """By the Wald statistic, which for the squared loss is twice the exact cost."""
        model, members = self.model, self._members(point)
        labels = self._groups.index[members]
        if len(movable := np.unique(labels[len(self._forced) :])) == 0:
            return
        hessian = model.design.block(members).gram(model.loss.hessian(point.predictor).diagonal)
        # A trace more makes what the other members can replace cost nothing.
        hessian.flat[:: len(members) + 1] += self._ridge[members] + 1e-9 * hessian.diagonal()
        inverse, costs = solve_semidefinite(hessian, np.eye(len(members)))[0], []
        for group in movable:
            places = np.flatnonzero(labels == group)
            values = point.x[members[places]]
            costs.append(
                dot(values, solve_semidefinite(inverse[np.ix_(places, places)], values)[0])
            )
        for group in movable[largest(-np.array(costs), count)]:
            yield members[labels == group]

    def _exchanged(self, point: SmoothPoint) -> SmoothPoint:
        """First the best outsider joins, which may make any member needless."""
        if (more := self._joined(point, 1, self._forced)) is not point:
            for leaving in self._weakest(more, 1):
                if self._is_better(found := self._without(more, leaving), point):
                    return found
        return super()._exchanged(point)
