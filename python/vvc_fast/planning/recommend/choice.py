"""Finds the setting that loses least energy and passes the proof. It is given only the weeks that it may see.

The search judges a setting on a few blocks in a few installations, and on a sample of the rows for its energy. The
proof then tries the winner in full. Where it fails, the search gets that installation and those blocks, and goes on.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.common.progress import progress_bar
from vvc_fast.control.base import Control
from vvc_fast.control.baselines import NoControl, VoltVarCurve
from vvc_fast.planning.lattice import Lattice, Point
from vvc_fast.planning.recommend.margin import unseen_year_margin_pu
from vvc_fast.planning.recommend.options import RecommendOptions
from vvc_fast.planning.recommend.proof import Proof, Trial, Weakness
from vvc_fast.planning.recommend.requirement import CURTAILMENT, Requirement, energies
from vvc_fast.planning.recommend.weeks import HIGH, LOW, SIDES, Blocks, joined
from vvc_fast.planning.search import POPULATION, Search
from vvc_fast.simulation.setup import SAFE_MARGIN

_MAX_ROUNDS, _GENERATIONS, _LATER_GENERATIONS = 24, 12, 8
# A search can end in a hollow that costs a quarter more than the best, and several that start afresh rarely all do.
_RESTARTS = 3
# A cost is a share of the PV's energy, so any that misses the requirement lies above all that do not.
_MISSED, _COST_A_PU = 10.0, 1000.0
# Each value that differs from the default must save this share of the default's loss.
_NEARNESS = 0.002
# Of two settings that lose about the same, the one that costs the worst customer less is better.
_FAIRNESS = 0.001
# The default is as good unless a setting saves this share of its loss, and this share of the PV's energy.
_MIN_SAVING, _MIN_SAVING_OF_PV = 0.05, 1e-4
_CURTAILMENT_RESERVE = 0.9
"""Another year may curtail more."""
_NO_WORSE_PU = 0.001
_TIGHTENING_PU, _STEADIER = 0.002, 1.5
_FEW_DEVICES = 500


@dataclass(frozen=True)
class Choice:
    setting: VoltVarCurve
    """The one that came closest, unless its trial passed."""
    trial: Trial
    wanted: Requirement
    required: Requirement
    """What is left of `wanted` where no setting gives all of it."""
    lattice: Lattice


class Chooser:
    def __init__(self, proof: Proof, options: RecommendOptions) -> None:
        self._proof, self._model, self._options = proof, proof.model, options
        self._errors_pu = proof.installations.errors_pu
        self._typical_pu = proof.installations.typical_pu[: 4 if len(self._model.grid.devices) < _FEW_DEVICES else 2]
        self._blocks: list[Blocks] = [{}, {}]
        self._installations: list[list[int]] = [[], [], []]
        """Those that the search tries, for each side and for the curtailment."""
        self._energies: dict[tuple[Control, int | None], Floats] = {}
        self._refuted: list[Control] = []
        self._latest_pu: Floats = np.full(2, 2.0)
        """Where the absorbing side must begin and end, at the latest."""
        self._min_stability, self._tunes_injection = SAFE_MARGIN, False
        self._lattice = self._new_lattice()
        self._points: list[Point] = []
        self._no_control_kwh = energies(self._model, proof.sample, [NoControl()], self._typical_pu[:1])[0, 0, 0]
        self._available_kwh = max(float(proof.no_control.steady.available_kwh.sum()), 1e-9)

    def choose(self) -> Choice:
        wanted = self._wanted()
        required, default = self._within_reach_below(wanted), self._lattice.default
        self._add(self._proof.weakness(default, replace(required, max_curtailment=None, allowed_below_pu=np.inf)))
        choice = self._cheapest(wanted, required)
        for share in (0.5, 0.0) if wanted.margins_pu[HIGH] else ():
            if choice.trial.confirmation is None:
                self._refuted, self._points = [], []
                margins_pu = share * wanted.margins_pu[HIGH], required.margins_pu[LOW]
                choice = self._cheapest(wanted, replace(required, margins_pu=margins_pu))
        default_lost, lost = self._lost([default, choice.setting])
        as_good = default_lost - lost <= max(_MIN_SAVING * default_lost, _MIN_SAVING_OF_PV)
        allowed = self._options.volt_watt or default.volt_watt is None
        if allowed and (as_good or not choice.trial.passed):
            trial = self._proof.trial(default, choice.required)
            return replace(choice, setting=default, trial=trial) if trial.passed else choice
        return choice

    def _wanted(self) -> Requirement:
        options, whole = self._options, self._proof.no_control
        days = self._model.timeline.days_of(self._model.timeline.block_starts_ms[whole.rows.blocks])
        order = np.argsort(days, kind="stable")
        firsts = np.unique(days[order], return_index=True)[1]
        extremes_pu = np.maximum.reduceat(whole.rows.block_means(whole.steady.by_row)[:, order], firsts, axis=1)
        high_pu, low_pu = (
            unseen_year_margin_pu(extremes_pu[side]) if options.margin_pu is None else float(options.margin_pu)
            for side in SIDES
        )
        bound = None if options.max_curtailment is None else _CURTAILMENT_RESERVE * options.max_curtailment
        return Requirement((high_pu, low_pu), max_curtailment=bound)

    def _new_lattice(self) -> Lattice:
        setup, least = self._model.setup, self._min_stability
        return Lattice(
            self._model.grid,
            setup.settings["vm_max"],
            lambda control: setup.stability_margin(control) >= least,
            volt_watt=self._options.volt_watt,
            tunes_injection=self._tunes_injection,
        )

    def _within_reach_below(self, wanted: Requirement) -> Requirement:
        """Low voltage comes with load, often after dark. If no setting can lift it, none may make it worse."""
        model, proof = self._model, self._proof
        if LOW not in proof.sides(wanted):
            return wanted

        def excess_pu(requirement: Requirement, controls: Sequence[Control]) -> Floats:
            steady = requirement.solve(model, LOW, proof.hard[LOW], controls, self._typical_pu)
            return np.asarray(requirement.excess_pu(model, LOW, steady).reshape(len(controls), -1).max(axis=1))

        plain, self._tunes_injection = self._lattice, True
        injecting = self._new_lattice()
        strongest = [one for one in map(injecting.setting, injecting.ladder()) if one]
        for required in (wanted, replace(wanted, margins_pu=(wanted.margins_pu[HIGH], 0.0))):
            if (no_control_pu := float(excess_pu(required, [NoControl()])[0])) <= 0:
                break
            if strongest and excess_pu(required, strongest).min() <= -_NO_WORSE_PU:
                self._lattice = injecting
                return required
        self._lattice, self._tunes_injection = plain, False
        return replace(required, allowed_below_pu=no_control_pu + _NO_WORSE_PU if no_control_pu > 0 else 0.0)

    def _cheapest(self, wanted: Requirement, required: Requirement) -> Choice:
        stricter, tightening_pu, in_closed_loop = required, _TIGHTENING_PU, None
        for _ in range(_MAX_ROUNDS):
            setting, seems_to_pass = self._search(stricter)
            trial = self._proof.trial(setting, stricter if seems_to_pass else required)
            choice = Choice(setting, trial, wanted, required, self._lattice)
            in_closed_loop = choice if trial.confirmation else in_closed_loop
            if trial.passed or not seems_to_pass:
                break
            self._refuted.append(setting)
            weakness, margins_pu = trial.weakness, list(stricter.margins_pu)
            if trial.confirmation and trial.confirmation.fault == "oscillation":
                self._min_stability = _STEADIER * self._model.setup.stability_margin(setting)
                self._lattice = self._new_lattice()
            elif trial.confirmation and trial.confirmation.fault == "trips":
                # An inverter that absorbs already has less far to go at a cloud's edge.
                tightening_pu *= 2
                if not self._require_sooner(setting, tightening_pu):
                    break
            elif trial.confirmation:
                margins_pu[HIGH] += tightening_pu
                tightening_pu *= 2
            elif self._add(weakness) or np.isinf(weakness.excess_pu):
                continue
            elif weakness.limit != CURTAILMENT:
                margins_pu[weakness.limit] += max(weakness.excess_pu, _TIGHTENING_PU / 2)
            elif stricter.max_curtailment:
                stricter = replace(stricter, max_curtailment=_CURTAILMENT_RESERVE * stricter.max_curtailment)
            stricter = replace(stricter, margins_pu=(margins_pu[HIGH], margins_pu[LOW]))
        return in_closed_loop or choice

    def _require_sooner(self, setting: VoltVarCurve, by_pu: float) -> bool:
        """Whether the ranges have room for a curve that absorbs at lower voltages than this one."""
        axes, before = self._lattice.axes, self._latest_pu
        soonest = self._lattice.setting(self._lattice.nearest(v3=axes["v3"][0], ramp=axes["ramp"][0]))
        self._latest_pu = np.maximum(np.subtract(setting.v_pu[-2:], by_pu), (soonest or setting).v_pu[-2:])
        return bool((self._latest_pu < np.minimum(before, setting.v_pu[-2:])).any())

    def _add(self, weakness: Weakness) -> bool:
        """Whether the search did not know of it."""

        def size() -> int:
            return sum(map(len, self._installations)) + sum(len(one) for side in self._blocks for one in side.values())

        before, installations = size(), self._installations[weakness.limit]
        if weakness.limit != CURTAILMENT:
            self._blocks[weakness.limit] = joined(self._blocks[weakness.limit], weakness.blocks)
        installations += [one for one in weakness.telling if one not in installations]
        return size() > before

    def _search(self, requirement: Requirement) -> tuple[VoltVarCurve, bool]:
        """The best setting, and whether it meets the requirement as far as the search can tell."""
        solver, lattice = self._proof.solver, self._lattice

        def searched() -> dict[str, Floats | Ints]:
            nearness = _NEARNESS * float(np.clip(self._lost([lattice.default])[0], _MIN_SAVING_OF_PV, 1))
            searches = [
                Search(lattice, lambda settings: self._costs(settings, requirement), nearness)
                for _ in range(1 if self._points else _RESTARTS)
            ]
            label = "search again" if self._points else "search the settings"
            with progress_bar(label, 2 * len(searches), solver.progress) as report:
                for number, search in enumerate(searches):
                    search.cost_of(self._points)
                    seed = _RESTARTS * self._options.seed + number
                    search.explore(seed, _LATER_GENERATIONS if self._points else _GENERATIONS)
                    report(2 * number + 1)
                    search.descend(widely=True)
                    report(2 * number + 2)
            search.cost_of([point for other in searches for point in other.best(POPULATION // 2)])
            best = search.best(POPULATION // 2)
            return {"points": np.array(best), "costs": search.cost_of(best)}

        known = [[list(side.items()) for side in self._blocks], self._installations, repr(self._refuted), self._points]
        settings = [repr(self._options), repr(self._model.grid.grid_code), self._min_stability, self._tunes_injection]
        inputs = ["search", repr(requirement), known, settings, self._latest_pu, self._errors_pu]
        found = solver.memo.recall(self._model, inputs, searched)
        self._points = [tuple(point) for point in found["points"].tolist()]
        # If no setting at all is stable, the default's own trial tells what is wrong.
        best = lattice.setting(self._points[0]) if self._points else None
        return (best, bool(found["costs"][0] < _MISSED)) if best else (lattice.default, False)

    def _costs(self, settings: list[VoltVarCurve], requirement: Requirement) -> Floats:
        model, excess_pu = self._model, np.where([one in self._refuted for one in settings], 1.0, -np.inf)
        excess_pu = np.maximum(excess_pu, ([one.v_pu[-2:] for one in settings] - self._latest_pu).max(axis=1) - 1e-9)
        for side in SIDES:
            if self._blocks[side]:
                errors_pu = self._errors_pu[self._installations[side]]
                steady = requirement.solve(model, side, self._blocks[side], settings, errors_pu)
                own_pu = requirement.excess_pu(model, side, steady).max(axis=1).reshape(len(settings), -1)
                excused = self._proof.installations.allowed_failures * (side == HIGH)
                excess_pu = np.maximum(excess_pu, np.sort(own_pu, axis=1)[:, -1 - excused])
        # Energy costs most to find, so it is not sought for a setting that fails anyway.
        lost, kept = np.zeros(len(settings)), np.flatnonzero(excess_pu <= 0)
        if len(kept):
            passing = [settings[index] for index in kept]
            lost[kept] = self._lost(passing) + _FAIRNESS * self._sampled(passing, None)[:, 1]
            tried = self._installations[CURTAILMENT] if requirement.max_curtailment is not None else []
            shares = np.max([self._sampled(passing, one)[:, 1] for one in (None, *tried)], axis=0)
            excess_pu[kept] = requirement.curtailment_excess_pu(shares)
        return np.where(excess_pu > 0, _MISSED + _COST_A_PU * excess_pu, lost)

    def _sampled(self, settings: Sequence[VoltVarCurve], installation: int | None) -> Floats:
        """(settings, 2) as `energies` gives them: in one installation, or as the mean of the typical ones."""
        if new := [one for one in settings if (one, installation) not in self._energies]:
            errors_pu = self._typical_pu if installation is None else self._errors_pu[[installation]]
            found = energies(self._model, self._proof.sample, new, errors_pu).mean(axis=1)
            self._energies |= {(one, installation): own for one, own in zip(new, found, strict=True)}
        return np.array([self._energies[one, installation] for one in settings])

    def _lost(self, settings: Sequence[VoltVarCurve]) -> Floats:
        """Beyond no control, as a share of the PV's energy."""
        return np.asarray((self._sampled(settings, None)[:, 0] - self._no_control_kwh) / self._available_kwh)
