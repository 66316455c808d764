"""The search for one window's curve: local over ramps, Q limits and response times, by bisection for the depth."""

import math
from dataclasses import dataclass

from vvc_fast.common.clock import HOUR_MS
from vvc_fast.control.baselines import VoltVarCurve
from vvc_fast.design.tuning.candidates import RAMPS_PU, SLOWDOWNS, CurveFamily, SearchPoint
from vvc_fast.design.tuning.evaluation import Evaluation, Window

_FINEST_PU, _FINEST_SHARE = 0.00025, 0.04
_COST_STEP_PU = 0.005
# A neighbour must save this share of the cost; less is within the noise of the sample.
_WORTH_A_MOVE = 0.015
# Nor is it worth leaving the first point, which has most Q in reserve, to save less than this share of the ratings.
_NEGLIGIBLE = {"reactive": 2e-4, "energy": 2e-5}
_ROUNDS = 4
# A curve that uses less than this share of its limits may be deeper than it need be.
_ROOM = 0.75
_SCREENING_STEPS = 4
# A steep curve that needs this much depth absorbs nearly all the time, so distant search points are tried too.
_DEEP_PU = 0.01
_DISTANT_POINTS = (
    SearchPoint(len(RAMPS_PU) - 1),
    SearchPoint(len(RAMPS_PU) - 2, 4),
    SearchPoint(2, 3, len(SLOWDOWNS) - 1),
)


@dataclass(frozen=True)
class Choice:
    point: SearchPoint
    depth_pu: float
    found: Evaluation
    is_default: bool = False
    """Whether `found` is of the grid code's default setting, and so not of the point and the depth."""


class WindowSearch:
    def __init__(self, family: CurveFamily, window: Window) -> None:
        self._family, self._window, self._objective = family, window, window.options.objective
        self._first, intervals = family.first_point(), window.intervals
        hours = sum(one.share * one.span.length_ms for one in intervals if one.active) / HOUR_MS
        rating_kva = 1000 * float(intervals[0].setup.run.grid.inverters.rating_mva.sum())
        self._negligible = _NEGLIGIBLE[self._objective] * rating_kva * hours

    def run(self, before: Choice | None) -> Choice:
        """Each round searches on a few of the segments, then checks on all and learns which more to include.

        It sets out from the choice of a window `before`, if there is one.
        """
        family, window, point, depth_pu = self._family, self._window, self._first, 0.0
        if not (window.reach_pu > 0).any() and (guard := self._check(point, depth_pu)).found.feasible:
            return guard
        if before and family.allows(before.point):
            point, depth_pu = before.point, min(before.depth_pu, family.deepest_pu(before.point))
        window.choose_installations(family.curve(point, depth_pu))
        choice = self._descend(self._position(point, depth_pu))
        window.choose_installations(choice.found.curve)
        best, promising = None, choice.found.feasible
        for number in range(_ROUNDS):
            choice = self._position(choice.point, choice.depth_pu)
            if number == 1 and promising and not choice.found.feasible:
                # The check has found segments that this shape cannot hold at any depth.
                choice = self._descend(choice)
                window.choose_installations(choice.found.curve)
            hopeless = number and not choice.found.feasible
            checked = self._check(choice.point, choice.depth_pu)
            best = checked if best is None or checked.found.beats(best.found) else best
            # The first sample was drawn without knowing what a curve does, so it may have asked for too much.
            has_room = not number and choice.depth_pu > 0 and checked.found.constraint_violation < _ROOM
            if hopeless or (best.found.feasible and not has_room):
                return best
        return self._step_in(choice.point, choice.depth_pu, best or checked)

    def _step_in(self, point: SearchPoint, depth_pu: float, best: Choice) -> Choice:
        """Deepens the curve until it is feasible on all segments, for when the sample of them keeps misleading."""
        step_pu = self._resolution_pu(depth_pu)
        while depth_pu < self._family.deepest_pu(point):
            depth_pu, step_pu = min(depth_pu + step_pu, self._family.deepest_pu(point)), 2 * step_pu
            checked = self._check(point, depth_pu)
            best = checked if checked.found.beats(best.found) else best
            if checked.found.feasible:
                break
        return best

    def _check(self, point: SearchPoint, depth_pu: float) -> Choice:
        return Choice(point, depth_pu, self._window.check(self._family.curve(point, depth_pu)))

    def _estimate(self, point: SearchPoint, depth_pu: float) -> Choice:
        return Choice(point, depth_pu, self._window.estimate(self._family.curve(point, depth_pu)))

    def _resolution_pu(self, depth_pu: float) -> float:
        return max(_FINEST_PU, _FINEST_SHARE * depth_pu)

    def _deeper_may_save(self, curve: VoltVarCurve) -> bool:
        """Beside Volt/Watt, more Q than the limits need can spare curtailment."""
        return self._objective == "energy" and curve.volt_watt is not None

    def _position(self, point: SearchPoint, depth_pu: float, rival_cost: float = math.inf) -> Choice:
        """The cheapest feasible depth."""
        best = self._least_depth(point, depth_pu, rival_cost)
        if not self._deeper_may_save(best.found.curve) or not best.found.feasible:
            return best
        for step_pu in (_COST_STEP_PU, -_COST_STEP_PU / 2):
            while 0 <= best.depth_pu + step_pu <= self._family.deepest_pu(point):
                other = self._estimate(point, best.depth_pu + step_pu)
                if not other.found.beats(best.found, self._negligible):
                    break
                best = other
        return best

    def _least_depth(self, point: SearchPoint, depth_pu: float, rival_cost: float) -> Choice:
        """The least feasible depth. The cost grows with it, so a point is given up once it costs `rival_cost`."""
        deepest_pu, step_pu = self._family.deepest_pu(point), 2 * self._resolution_pu(depth_pu)
        failing, passing = None, None
        best, setbacks = self._estimate(point, depth_pu), 0
        latest = best
        while True:
            if latest.found.feasible:
                passing = latest
            elif rival_cost < math.inf and latest.found.cost >= rival_cost:
                return best
            else:
                failing = latest
            if passing and failing:
                if passing.depth_pu - failing.depth_pu <= 1.01 * self._resolution_pu(passing.depth_pu):
                    return best
                depth_pu = (passing.depth_pu + failing.depth_pu) / 2
            elif passing:
                if passing.depth_pu <= 0:
                    return best
                depth_pu = max(passing.depth_pu - step_pu, 0.0)
            elif latest.depth_pu >= deepest_pu or setbacks == 3:
                return best
            else:
                depth_pu = min(latest.depth_pu + step_pu, deepest_pu)
            latest, step_pu = self._estimate(point, depth_pu), 2 * step_pu
            if latest.found.beats(best.found):
                best, setbacks = latest, 0
            else:
                setbacks += step_pu > _DEEP_PU

    def _screened(self, point: SearchPoint, depth_pu: float, rival_cost: float) -> float | None:
        """The depth at which to go on with a point, or None if it cannot be both feasible and cheaper than a rival.

        Steady states give the deepest curve that is cheaper. Only that one is simulated: if it fails, so do the others.
        """
        deepest_pu, step_pu = self._family.deepest_pu(point), _SCREENING_STEPS * self._resolution_pu(depth_pu)
        saving = rival_cost - self._estimate(point, depth_pu).found.cost
        while True:
            next_pu = min(depth_pu + step_pu, deepest_pu) if saving > 0 else max(depth_pu - step_pu, 0.0)
            if next_pu == depth_pu or (saving > 0 and step_pu > 2 * _DEEP_PU):
                return depth_pu if saving > 0 else None
            next_saving = rival_cost - self._estimate(point, next_pu).found.cost
            if (next_saving > 0) != (saving > 0):
                depth_pu += (next_pu - depth_pu) * saving / (saving - next_saving)
                return depth_pu if self._estimate(point, depth_pu).found.feasible else None
            depth_pu, saving, step_pu = next_pu, next_saving, 2 * step_pu

    def _try(self, point: SearchPoint, best: Choice) -> Choice:
        """The better of the two."""
        family = self._family
        if not family.allows(point) or family.curve(point, best.depth_pu) == best.found.curve:
            return best
        by = max(_WORTH_A_MOVE * abs(best.found.cost), self._negligible) * (-1 if point == self._first else 1)
        rival_cost = best.found.cost - by if best.found.feasible else math.inf
        depth_pu = family.matching_depth_pu(point, best.point, best.depth_pu)
        if best.found.feasible and not self._deeper_may_save(best.found.curve):
            if (screened_pu := self._screened(point, depth_pu, rival_cost)) is None:
                return best
            depth_pu = screened_pu
        other = self._position(point, depth_pu, rival_cost)
        return other if other.found.beats(best.found, by) else best

    def _descend(self, best: Choice) -> Choice:
        if best.point != self._first:
            best = self._try(self._first, best)
        deep = bool(best.depth_pu > _DEEP_PU) or not best.found.feasible
        for point in _DISTANT_POINTS if deep else ():
            best = self._try(point, best)
        moves = [SearchPoint(1, offset=0), SearchPoint(0, 1, offset=0)]
        # A lower limit on a longer ramp spreads the work, though either step alone may cost more.
        if deep or self._objective == "energy":
            moves += [SearchPoint(1, 1, offset=0), SearchPoint(2, 1, offset=0)]
        if deep:
            moves.append(SearchPoint(0, 0, 1, offset=0))
        if self._family.edges_tied:
            moves.append(SearchPoint(0, offset=1))
        seen = {best.point, self._first}
        while True:
            before = best
            for move in moves:
                for sign in (1, -1):
                    while (point := best.point.moved(move, sign)) not in seen:
                        seen.add(point)
                        best = self._try(point, best)
            if best is before:
                return best
