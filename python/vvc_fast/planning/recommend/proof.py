"""Tries one setting on the weeks that the search may see, from the quickest test to the slowest.

First come all installations on the blocks that are known to be hard. Then the worst of them run through every row,
which may show more such blocks. Last comes the closed loop.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from vvc_fast.common.arrays import Floats
from vvc_fast.control.base import Control
from vvc_fast.planning.recommend.confirmation import Confirmation, confirm, telling_days
from vvc_fast.planning.recommend.options import Installations
from vvc_fast.planning.recommend.requirement import CURTAILMENT, Requirement, energies
from vvc_fast.planning.recommend.weeks import HIGH, LOW, SIDES, Blocks, Solver, WholeWeeks, joined
from vvc_fast.simulation.setup import LoopOptions

_HARD_WEEKS, _HARD_WEEKS_WITH_TOLERANCE = 6, 3
NEAR_PU = 0.02
"""No measurement error takes the voltage to a lower limit that is farther away than this."""
_WHOLE_INSTALLATIONS, _SPARE_INSTALLATIONS = 8, 6
_DAYS_A_REASON = 2


@dataclass(frozen=True)
class Weakness:
    """The limit that is missed most, each being judged in its worst installation but those that may fail."""

    excess_pu: float
    limit: int
    """HIGH, LOW or CURTAILMENT."""
    installation: int
    telling: list[int] = field(default_factory=list)
    blocks: Blocks = field(default_factory=dict)
    """The installations and blocks on which a search would have seen it. On the high side, where the choice among
    settings is finest, they include the installations that may fail."""


@dataclass(frozen=True)
class Trial:
    weakness: Weakness
    confirmation: Confirmation | None = None
    """None if the steady states already failed."""

    @property
    def passed(self) -> bool:
        return self.confirmation is not None and self.confirmation.fault is None


class Proof:
    def __init__(self, solver: Solver, options: LoopOptions, no_control: WholeWeeks, drawn: Installations) -> None:
        self.solver, self.model, self.no_control, self.installations = solver, solver.model, no_control, drawn
        self._options, self.sample = options, no_control.sample()
        self.hard: list[Blocks] = [{}, {}]
        self._lowest_excess_pu = -np.inf
        self._learn(no_control)

    def _learn(self, whole: WholeWeeks) -> None:
        self._lowest_excess_pu = max(self._lowest_excess_pu, whole.week_excess_pu(LOW).max())
        for side in SIDES:
            count = _HARD_WEEKS_WITH_TOLERANCE if self.model.timeline.tolerated[side] else _HARD_WEEKS
            self.hard[side] = joined(self.hard[side], whole.hard_blocks(side, whole.hardest_weeks(side, count)))

    def sides(self, requirement: Requirement) -> tuple[int, ...]:
        # Regulators may stand a whole band lower than they did.
        near = self._lowest_excess_pu + requirement.margins_pu[LOW] > -NEAR_PU or self.model.grid.equipment
        return SIDES if near else (HIGH,)

    def _excess_pu(self, setting: Control, requirement: Requirement) -> Floats:
        """(installations, limits, weeks) on the hard blocks."""
        model, errors_pu = self.model, self.installations.errors_pu

        def solved() -> dict[str, Floats]:
            excess_pu = np.full((len(errors_pu), CURTAILMENT + 1, model.timeline.week_count), -np.inf)
            for side in self.sides(requirement):
                steady = requirement.solve(model, side, self.hard[side], [setting], errors_pu)
                excess_pu[:, side, sorted(self.hard[side])] = requirement.excess_pu(model, side, steady)
            if requirement.max_curtailment is not None:
                shares = energies(model, self.sample, [setting], errors_pu)[0, :, 1]
                excess_pu[:, CURTAILMENT, 0] = requirement.curtailment_excess_pu(shares)
            return {"excess_pu": excess_pu}

        hard = [list(blocks.items()) for blocks in self.hard]
        judged = [repr(requirement), hard, self.sides(requirement)]
        inputs = ["hard blocks", self.solver.identity(setting), judged, errors_pu]
        return np.array(self.solver.memo.recall(model, inputs, solved)["excess_pu"])

    def _weakness(self, excess_pu: Floats) -> Weakness:
        allowed = self.installations.allowed_failures
        limit = int(np.sort(excess_pu.max(axis=2), axis=0)[-1 - allowed].argmax())
        ranked = np.argsort(-excess_pu[:, limit].max(axis=1), kind="stable")[: allowed + _SPARE_INSTALLATIONS]
        worst = int(ranked[allowed])
        telling = ranked.tolist() if limit == HIGH else [worst]
        weeks = [] if limit == CURTAILMENT else excess_pu[telling, limit].argmax(axis=1).tolist()
        blocks = {week: self.hard[limit][week] for week in weeks if week in self.hard[limit]}
        return Weakness(float(excess_pu[worst, limit].max()), limit, worst, telling, blocks)

    def weakness(self, setting: Control, requirement: Requirement) -> Weakness:
        """On the hard blocks alone."""
        return self._weakness(self._excess_pu(setting, requirement))

    def trial(self, setting: Control, requirement: Requirement) -> Trial:
        model, errors_pu = self.model, self.installations.errors_pu
        excess_pu = self._excess_pu(setting, requirement)
        if (weakness := self._weakness(excess_pu)).excess_pu > 0:
            return Trial(weakness)
        ranked = np.argsort(-excess_pu[:, HIGH].max(axis=1), kind="stable")[self.installations.allowed_failures :]
        worst, rows = ranked[:_WHOLE_INSTALLATIONS], self.no_control.rows
        rise_pu = requirement.margins_pu[HIGH]
        whole = self.solver.whole("try the setting on every row", rows, setting, errors_pu[worst], rise_pu)
        if whole.steady.failed.any():
            return Trial(Weakness(np.inf, HIGH, int(worst[whole.steady.failed][0])))
        self._learn(whole)
        excess_pu = self._excess_pu(setting, requirement)
        # Regulators that act in time, and the energy of all rows, may still differ from what the blocks show.
        cells = worst[:, None], HIGH, rows.weeks
        excess_pu[cells] = np.maximum(excess_pu[cells], requirement.excess_pu(model, HIGH, whole.steady))
        curtailment_pu = requirement.curtailment_excess_pu(whole.steady.curtailed_share.max(axis=1))
        excess_pu[worst, CURTAILMENT, 0] = np.maximum(excess_pu[worst, CURTAILMENT, 0], curtailment_pu)
        if (weakness := self._weakness(excess_pu)).excess_pu > 0:
            return Trial(weakness)
        days = telling_days(self.no_control, None, _DAYS_A_REASON)
        return Trial(weakness, confirm(self.solver, self._options, self.no_control, days, setting, errors_pu[worst[0]]))
