"""The search for one window's curve: from shape to neighbouring shape, each as far out as it stays feasible."""

from dataclasses import dataclass, replace

import numpy as np

from vvc_fast.common.clock import HOUR_MS
from vvc_fast.design.tuning.judging import Judgement, Sample, hardest, judgement, score, thinned
from vvc_fast.design.tuning.options import TuningOptions
from vvc_fast.design.tuning.shapes import RAMPS_PU, SLOWDOWNS, Band, Family, Shape
from vvc_fast.design.tuning.stretches import Stretches

_FINEST_PU, _FINEST_SHARE = 0.00025, 0.04
# A neighbour must save this share of the cost; less is within the noise of the sample.
_WORTH_A_MOVE = 0.015
# Nor is it worth leaving the usual shape, which has most in reserve, to save less than this share of the ratings.
_NEGLIGIBLE = {"reactive": 2e-4, "energy": 2e-5}
_ROUNDS = 4
# A steep curve that must begin this far in has lost its point, so quite other shapes are tried too.
_DEEP_PU = 0.01
_OTHER_SHAPES = (Shape(len(RAMPS_PU) - 1), Shape(len(RAMPS_PU) - 2, 4), Shape(2, 3, len(SLOWDOWNS) - 1))


@dataclass(frozen=True)
class Choice:
    shape: Shape
    depth_pu: float
    found: Judgement


class WindowSearch:
    def __init__(
        self, family: Family, intervals: list[Stretches], options: TuningOptions, allowed_trips: float, exhaustive: bool
    ) -> None:
        self._family, self._intervals, self._options = family, intervals, options
        self._allowed_trips, self._exhaustive = allowed_trips, exhaustive
        self._hard = [np.zeros(0, dtype=np.int64) for _ in intervals]
        self._samples: list[Sample] = []
        self._known: dict[Band, Judgement] = {}
        self._checked: dict[Band, Judgement] = {}
        self.tried = 0
        hours = sum(one.share * (one.span_ms[1] - one.span_ms[0]) for one in intervals if one.active) / HOUR_MS
        rating_kva = 1000 * intervals[0].setup.run.grid.inverters.rating_mva.sum()
        self._negligible = _NEGLIGIBLE[options.objective] * rating_kva * hours

    def run(self, before: Choice | None) -> Choice:
        """Each round searches on a few of the stretches, then checks on all and learns which more to include.

        It sets out from the choice of a window `before`, if there is one.
        """
        shape, depth_pu = self._family.first_shape(), 0.0
        if not any(stretches.trouble_pu.max() > 0 for stretches in self._intervals):
            guard = self._check(shape, depth_pu)
            if guard.found.feasible:
                return guard
        if before and self._family.allows(before.shape):
            shape, depth_pu = before.shape, min(before.depth_pu, self._family.deepest_pu(before.shape))
        best = self._check(shape, depth_pu)
        for number in range(_ROUNDS):
            choice = self._position(shape, depth_pu, None)
            if not number:
                choice = self._descend(choice)
            checked = self._check(choice.shape, choice.depth_pu)
            if checked.found.feasible:
                return checked
            best = checked if checked.found.beats(best.found) else best
            if not choice.found.feasible:
                return best
            shape, depth_pu = choice.shape, choice.depth_pu
        return self._step_in(shape, depth_pu, best)

    def _step_in(self, shape: Shape, depth_pu: float, best: Choice) -> Choice:
        """For when the few stretches keep missing what all of them show."""
        step_pu = self._resolution_pu(depth_pu)
        while depth_pu < self._family.deepest_pu(shape):
            depth_pu, step_pu = min(depth_pu + step_pu, self._family.deepest_pu(shape)), 2 * step_pu
            checked = self._check(shape, depth_pu)
            best = checked if checked.found.beats(best.found) else best
            if checked.found.feasible:
                break
        return best

    def _check(self, shape: Shape, depth_pu: float) -> Choice:
        band = self._family.band(shape, depth_pu)
        if band not in self._checked:
            scores, self._samples, self._known = [], [], {}
            for number, stretches in enumerate(self._intervals):
                whole = Sample.whole(stretches)
                tried = stretches.try_on(band, whole.rows)
                scores.append(score(stretches, whole, tried, self._options, self._exhaustive))
                self._hard[number] = np.union1d(self._hard[number], hardest(stretches, tried))
                self._samples.append(thinned(stretches, band, tried, self._hard[number]))
            self._checked[band] = judgement(band, scores, self._options, self._allowed_trips)
            self.tried += 1
        return Choice(shape, depth_pu, self._checked[band])

    def _estimate(self, shape: Shape, depth_pu: float) -> Choice:
        band = self._family.band(shape, depth_pu)
        if band not in self._known:
            scores = [
                score(stretches, sample, stretches.try_on(band, sample.rows), self._options, self._exhaustive)
                for stretches, sample in zip(self._intervals, self._samples, strict=True)
            ]
            found = judgement(band, scores, self._options, self._allowed_trips)
            # The few stretches give the cost on equal terms; the verdict of all of them stands.
            if checked := self._checked.get(band):
                found = Judgement(band, scores, found.cost, checked.badness, checked.trips_bind)
            self._known[band] = found
            self.tried += 1
        return Choice(shape, depth_pu, self._known[band])

    def _resolution_pu(self, depth_pu: float) -> float:
        return max(_FINEST_PU, _FINEST_SHARE * depth_pu)

    def _position(self, shape: Shape, depth_pu: float, rival: Judgement | None) -> Choice:
        """The least feasible depth. The cost grows with it, so a shape is given up once it costs more than `rival`."""
        deepest_pu, step_pu = self._family.deepest_pu(shape), 2 * self._resolution_pu(depth_pu)
        failing, passing = None, None
        best, setbacks = self._estimate(shape, depth_pu), 0
        latest = best
        while True:
            if latest.found.feasible:
                passing = latest
            elif rival is not None and rival.feasible and latest.found.cost >= rival.cost:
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
            latest, step_pu = self._estimate(shape, depth_pu), 2 * step_pu
            if latest.found.beats(best.found):
                best, setbacks = latest, 0
            else:
                setbacks += step_pu > _DEEP_PU

    def _try(self, shape: Shape, best: Choice) -> Choice:
        """The better of the two."""
        family = self._family
        if not family.allows(shape) or family.band(shape, best.depth_pu) == best.found.band:
            return best
        by = max(_WORTH_A_MOVE * abs(best.found.cost), self._negligible) * (-1 if shape == family.first_shape() else 1)
        rival = replace(best.found, cost=best.found.cost - by)
        other = self._position(shape, family.like(shape, best.shape, best.depth_pu), rival)
        return other if other.found.beats(best.found, by) else best

    def _descend(self, best: Choice) -> Choice:
        if best.shape != self._family.first_shape():
            best = self._try(self._family.first_shape(), best)
        deep = best.depth_pu > _DEEP_PU or not best.found.feasible
        for shape in _OTHER_SHAPES if deep else ():
            best = self._try(shape, best)
        moves = [Shape(1, lean=0), Shape(0, 1, lean=0)]
        # A lower limit on a longer ramp spreads the work, though either step alone may cost more.
        moves += [Shape(1, 1, lean=0), Shape(2, 1, lean=0)] * (deep or self._options.objective == "energy")
        moves += [Shape(0, 0, 1, lean=0)] * deep + [Shape(0, lean=1)] * self._family.narrowed
        seen = {best.shape, self._family.first_shape()}
        while True:
            before = best
            for move in moves:
                for sign in (1, -1):
                    while (shape := best.shape.moved(move, sign)) not in seen:
                        seen.add(shape)
                        best = self._try(shape, best)
            if best is before:
                return best
