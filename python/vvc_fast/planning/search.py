"""Finds the cheapest setting on a lattice: differential evolution for the region, then steps to the neighbours."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations, product

import numpy as np
from scipy.optimize import differential_evolution

from vvc_fast.common.arrays import Floats
from vvc_fast.control.baselines import VoltVarCurve
from vvc_fast.planning.lattice import Lattice, Point

POPULATION = 40
_STEPS = (-4, -2, -1, 1, 2, 4)
# Along a limit, one value gives way as another is tightened.
_PAIRED_STEPS = [(a, b) for a, b in product((-2, -1, 1, 2), repeat=2) if abs(a * b) < 4]
_WIDE_STEPS = [(a, b) for a, b in product(_STEPS, repeat=2) if 1 in (abs(a), abs(b))]
_RAMPS = (("v3", "ramp"), ("volt_watt_v1", "volt_watt_ramp"))
# So many of the best points are each followed downhill, since a limit cuts the lattice into many small hollows.
_DESCENTS = 3
_NOT_ALLOWED = 1e30


class Search:
    """`costs` gives that of each setting, and is asked once for each. A point costs `nearness` more for each of its
    values that differs from the code's default, so that what does not matter is left as it is.
    """

    def __init__(self, lattice: Lattice, costs: Callable[[list[VoltVarCurve]], Floats], nearness: float) -> None:
        self._lattice, self._costs, self._nearness = lattice, costs, nearness
        self._known: dict[VoltVarCurve | None, float] = {None: _NOT_ALLOWED}
        self._visited: dict[Point, float] = {}

    def cost_of(self, points: Sequence[Point]) -> Floats:
        settings = [self._lattice.setting(point) for point in points]
        if new := [one for one in dict.fromkeys(settings) if one is not None and one not in self._known]:
            self._known |= zip(new, np.minimum(self._costs(new), _NOT_ALLOWED).tolist(), strict=True)
        for point, setting in zip(points, settings, strict=True):
            self._visited[point] = self._known[setting] + self._nearness * self._lattice.distance(point)
        return np.array([self._visited[point] for point in points])

    def best(self, count: int) -> list[Point]:
        """Of all points so far, the cheapest first, each with a setting of its own."""
        by_setting: dict[VoltVarCurve | None, Point] = {}
        for point in sorted(self._visited, key=self._visited.__getitem__):
            by_setting.setdefault(self._lattice.setting(point), point)
        return [point for setting, point in by_setting.items() if setting is not None][:count]

    def explore(self, seed: int, generations: int, report: Callable[[int], None] | None = None) -> None:
        """Starts from the best of the lattice's ladder and of the points so far, beside random ones."""
        sizes, random, done = self._lattice.sizes, np.random.default_rng(seed), iter(range(1, generations + 1))
        self.cost_of([self._lattice.home, *self._lattice.ladder()])
        known = np.array(self.best(POPULATION // 2)).reshape(-1, len(sizes))
        population = np.vstack([known, random.integers(sizes, size=(POPULATION - len(known), len(sizes)))])

        def costs(positions: Floats) -> Floats:
            points = np.minimum(positions.T.astype(np.int64), sizes - 1)
            return self.cost_of([tuple(point) for point in points.tolist()])

        differential_evolution(
            costs,
            [(0, size) for size in sizes],
            strategy="randtobest1bin",
            maxiter=generations,
            tol=0,
            recombination=0.8,
            seed=random,
            callback=lambda *_, **__: report(next(done)) if report else None,
            polish=False,
            init=population + 0.5,
            updating="deferred",
            vectorized=True,
        )

    def descend(self, *, widely: bool = False) -> None:
        """Until no change of one value, or of two by a step or two, is cheaper.

        `widely` follows the best point only, but tries three times as many changes: a ramp's start also moves without
        its end, and one value of a pair by up to four steps.
        """
        for point in self.best(1 if widely else _DESCENTS):
            while (costs := self.cost_of(around := self._neighbours(point, widely))).min() < self._visited[point]:
                point = around[int(costs.argmin())]

    def _neighbours(self, point: Point, widely: bool) -> list[Point]:
        unit, home = np.eye(len(point), dtype=np.int64), np.subtract(self._lattice.home, point)
        along = dict(zip(self._lattice.axes, unit, strict=True))
        starts = [along[start] - along[ramp] for start, ramp in _RAMPS if widely and start in along]
        directions, pairs = [*unit, *starts], _WIDE_STEPS if widely else _PAIRED_STEPS
        moves = [step * direction for direction in directions for step in _STEPS] + list(unit * home)
        moves += [a * one + b * other for one, other in combinations(directions, 2) for a, b in pairs]
        points = (np.array(point) + moves).clip(0, self._lattice.sizes - 1)
        return list(dict.fromkeys(tuple(one) for one in points.tolist()))
