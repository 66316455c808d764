"""Tunes a Volt/Var curve for each window by simulating it, and gathers the curves into a schedule.

For each window:

1. Draw short *segments* of each interval from the uncertainty model, and simulate them without control (`segments`).
   Where the past days are few, their voltages give a margin for worse weather (`margin`).
2. From those, see which voltage limits need control. That fixes the family of candidate curves (`candidates`).
3. Score a candidate by its cost, each bus's violation rate and its trips (`scoring`). It is feasible if, in the hardest
   of many installations (`installations`), the upper confidence bound of each rate with the margin is at most epsilon,
   and its trips fit the window's share of `max_trips`.
4. Search for the cheapest feasible candidate (`search`). Steady states screen out those that cost too much, a sample of
   the segments tests the others, and all segments confirm the result (`evaluation`).
5. Under a grid code the candidates are those of `code_candidates`. They are searched again with Volt/Watt tuned too,
   and the better result must still beat the code's default setting.
6. If no candidate keeps the margin, try less of it, and report the lower confidence.

Symbols:

- *search point*: a candidate's ramp length, Q limit and response time.
- *depth*: how far the edges of its deadband lie inside the outermost place allowed. More is safer and costs more.
- *side*: 0 for overvoltage, where Q is absorbed, and 1 for undervoltage.
- *violation*: time in which a bus is beyond a limit or has an inverter tripped; *epsilon* is its tolerated share.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.common.clock import HOUR_MS, MILLISECOND
from vvc_fast.common.progress import progress_bar
from vvc_fast.common.statistics import clean_days_needed
from vvc_fast.common.storage import plain
from vvc_fast.control.baselines import default_setting
from vvc_fast.control.defaults import options_on
from vvc_fast.control.findings import findings
from vvc_fast.control.schedule import Schedule
from vvc_fast.control.schedule_file import typed
from vvc_fast.control.schedule_table import curve_columns, gain_columns
from vvc_fast.control.stability import Stability
from vvc_fast.design.shared.taps import EDGES
from vvc_fast.design.tuning.candidates import STABILITY_MARGIN, CurveFamily
from vvc_fast.design.tuning.code_candidates import CodeFamily
from vvc_fast.design.tuning.evaluation import Evaluation, Window
from vvc_fast.design.tuning.installations import Installations
from vvc_fast.design.tuning.notices import (
    forced_limit_pu,
    warn_of_common_error,
    warn_of_forced_curves,
    warn_of_lower_confidence,
    warn_of_much_q,
)
from vvc_fast.design.tuning.options import DEFAULT, TuningOptions
from vvc_fast.design.tuning.scoring import Sample, rates_of
from vvc_fast.design.tuning.search import Choice, WindowSearch
from vvc_fast.design.tuning.segments import Segments, Span, relay_levels_pu
from vvc_fast.exceptions import InputError, name_some, warn
from vvc_fast.network.grid import Grid
from vvc_fast.profiles.signals import Signals
from vvc_fast.profiles.timeline import edges_ms, span_at
from vvc_fast.simulation.artefacts import HELD_ROWS_REMEDY
from vvc_fast.simulation.forecast_mismatch import expected_totals
from vvc_fast.simulation.setup import SAFE_MARGIN, Setup, prepare
from vvc_fast.uncertainty.model import ErrorModel

# Segments times places that one window keeps: 8 bytes each, in a few copies.
MAX_COUNTS = 250_000_000
_DRAWN_OVER_CLEAN = 3
_DAY_MS = 24 * HOUR_MS
_SAMPLES_OF_TOTALS, _SAMPLES_OF_A_CHECK = 300, 128


@dataclass(frozen=True)
class _Tuned:
    """One window's result."""

    window: Window
    family: CurveFamily
    choice: Choice
    default: Evaluation | None
    """Of the grid code's default setting."""


class Tuner:
    """Making one checks all inputs; the work is in `build`."""

    def __init__(self, grid: Grid, signals: Signals, errors: ErrorModel, options: TuningOptions) -> None:
        options = options_on(grid, options)
        self._grid, self._signals, self._errors, self._options = grid, signals, errors, options
        self._setup = setup = prepare(grid, signals, [], options.loop)
        self._sampler = errors.sampler(signals, setup.edges_ms)
        self._model = self._sampler.day_model()
        if self._sampler.exhaustive and self._model.replay:
            self._model = replace(self._model, replay=replace(self._model.replay, whole_days=True))
        whole = [0, signals.duration_ms]
        self._edges_ms: list[int] = whole if options.timeless else edges_ms(signals, options.shared.window_ms).tolist()
        self._cuts_ms = np.unique([*setup.edges_ms, *self._edges_ms, *(start for start, _, _ in setup.run.topologies)])
        intervals = int(np.diff(np.searchsorted(self._cuts_ms, self._edges_ms)).max())
        self._past_days = [self._sampler.past_days(interval) or 0 for interval in range(len(setup.edges_ms) - 1)]
        # Each past day needs a segment. Other segments can be drawn at will, until the bound allows a few violations.
        drawn = min(_DRAWN_OVER_CLEAN * clean_days_needed(options.epsilon, options.confidence), DEFAULT.n_samples)
        self._count = max(options.n_samples, max(self._past_days) or drawn)
        edges = len(EDGES) if any(topology.circuit.equipment for _, _, topology in setup.run.topologies) else 1
        size = self._count * len(setup.places) * intervals * edges
        if size > MAX_COUNTS:
            raise InputError(
                f"a window would hold {size:,} counts, and the limit is {MAX_COUNTS:,}; lower n_samples, the past "
                "days, the number of intervals in a window, or the watched buses"
            )
        self._stability = Stability(grid.inverters, setup.run.step_ms / 1000, setup.settings["delay_steps"])
        self._installations = Installations(setup, self._sampler, options)

    def build(self, progress: bool) -> Schedule:
        options, windows = self._options, list(pairwise(self._edges_ms))
        shares = self._shares_of_trips(windows)
        allowed_trips = options.max_trips * max(self._signals.duration_ms / _DAY_MS, 1)
        rows, curves, forced_limits_pu, breaking_offset_pu = [], [], [], 0.0
        last: dict[tuple[bool, bool], Choice] = {}
        with progress_bar(f"tune, epsilon {options.epsilon:g}", self._edges_ms[-1], progress) as report:
            for (start_ms, end_ms), share in zip(windows, shares, strict=True):
                intervals = list(self._intervals(self._setup, start_ms, end_ms, self._count))
                tuned = self._with_most_margin(intervals, share * allowed_trips, last)
                family, choice = tuned.family, tuned.choice
                rows.append(self._row(tuned))
                curves.append(choice.found.curve)
                forced_limits_pu.append(forced_limit_pu(family, choice))
                breaking_offset_pu = breaking_offset_pu or self._breaking_offset_pu(family, choice, start_ms, end_ms)
                report(end_ms)
        schedule = self._schedule(rows)
        if breaking_offset_pu:
            warn_of_common_error(breaking_offset_pu)
        if self._grid.grid_code is None:
            warn_of_much_q(curves, self._grid.inverters)
            warn_of_forced_curves(forced_limits_pu)
        if (schedule.table["confidence"] < options.confidence).any():
            warn_of_lower_confidence(options.confidence, min(self._past_days))
        if found := findings(schedule, self._grid):
            warn(f"with epsilon = {options.epsilon:g}: {name_some(found, most=4, separator='; ')}")
        replay = self._model.replay
        if (
            replay
            and any(table.held_long for table in replay.past.tables if self._feeds_pv(table.channels))
            and any(row["binding_limit"] == "trips" for row in rows)
        ):
            warn(
                f"the PV's rows hold for a minute or more, and the curves pay for the trips that such "
                f"steps cause: {HELD_ROWS_REMEDY}"
            )
        return schedule

    def _with_most_margin(
        self, intervals: list[Segments], trips: float, last: dict[tuple[bool, bool], Choice]
    ) -> _Tuned:
        """All of it, or else half, or else none. `last` has the latest choice for each pair of needed sides."""

        def tuned_with(share_of_margin: float) -> _Tuned:
            window = Window(intervals, self._installations, self._options, trips, share_of_margin)
            family = self._family(window)
            last[family.needed] = choice = WindowSearch(family, window).run(last.get(family.needed))
            if isinstance(family, CodeFamily):
                return self._best_under_code(window, family, choice)
            return _Tuned(window, family, choice, None)

        whole = tuned_with(1.0)
        if whole.choice.found.feasible or not whole.window.margin_pu:
            return whole
        if not (without := tuned_with(0.0)).choice.found.feasible:
            return without
        return half if (half := tuned_with(0.5)).choice.found.feasible else without

    def _best_under_code(self, window: Window, family: CodeFamily, choice: Choice) -> _Tuned:
        """Of `choice`, a setting with tuned Volt/Watt and the code's default."""
        options = self._options
        # Curtailing always saves kvarh, so for that objective it is the last resort.
        worth_trying = not choice.found.feasible or (options.objective == "energy" and choice.depth_pu > 0)
        with_volt_watt = replace(family, volt_watt="tuned")
        if (
            options.volt_watt
            and family.needed[0]
            and worth_trying
            and with_volt_watt.allows(with_volt_watt.first_point())
        ):
            other = WindowSearch(with_volt_watt, window).run(None)
            choice = other if other.found.beats(choice.found) else choice
        setting = default_setting(family.code, family.code_scale)
        setting = setting if options.volt_watt else replace(setting, volt_watt=None)
        window.choose_installations(setting)
        default = window.check(setting)
        unstable = family.stability_margin(choice.found.curve) < STABILITY_MARGIN
        if family.stability_margin(default.curve) >= SAFE_MARGIN and (unstable or not choice.found.beats(default)):
            if any(default.curve.q_pu[1:3]):
                warn("tuning did not beat the grid code's default setting in a window, which a schedule cannot hold")
            else:
                choice = replace(choice, found=default, is_default=True)
        return _Tuned(window, family, choice, default)

    def _breaking_offset_pu(self, family: CurveFamily, choice: Choice, start_ms: int, end_ms: int) -> float:
        """A measurement error of all inverters that their code allows and that breaks the limits; zero if none does."""
        code, settings, options = self._grid.inverters.code, self._setup.settings, self._options
        if not (code and code.voltage_accuracy_pu and choice.found.feasible):
            return 0.0
        if settings["offset_pu"] or settings["common_bias_pu"]:
            return 0.0
        for sign in (sign for sign, needed in zip((-1, 1), family.needed, strict=True) if needed):
            offset_pu = sign * code.voltage_accuracy_pu * self._grid.code_scale
            setup = replace(self._setup, settings={**settings, "offset_pu": offset_pu})
            for one in self._intervals(setup, start_ms, end_ms, min(self._count, _SAMPLES_OF_A_CHECK)):
                whole = Sample.whole(one)
                results = one.simulate(choice.found.curve, whole.rows)
                if rates_of(one, whole, results, options.confidence).rate > options.epsilon:
                    return offset_pu
        return 0.0

    def _feeds_pv(self, channels: list[int]) -> bool:
        return bool(np.isin(channels, self._grid.inverters.rows).any())

    def _intervals(self, setup: Setup, start_ms: int, end_ms: int, count: int) -> Iterator[Segments]:
        cuts = self._cuts_ms
        for span_ms in pairwise(cuts[(cuts >= start_ms) & (cuts <= end_ms)].tolist()):
            topology = next(
                topology for _, topology_end_ms, topology in setup.run.topologies if span_ms[0] < topology_end_ms
            )
            interval = int(span_at(setup.edges_ms, span_ms[0]))
            for edge in EDGES if topology.circuit.equipment else [0.0]:
                span = Span(interval, span_ms, topology, edge)
                yield Segments(setup, self._model, span, count, self._options, self._sampler.exhaustive)

    def _shares_of_trips(self, windows: list[tuple[int, int]]) -> list[float]:
        """Each window's part of the trips allowed: by how often it comes near the protection, and never nothing."""
        if len(windows) == 1:
            return [1.0]
        needs = []
        for window in windows:
            beyond = [
                (one.beyond_relays_pu > 0).any(axis=1).mean() for one in self._intervals(self._setup, *window, 32)
            ]
            needs.append((window[1] - window[0]) * (float(np.mean(beyond)) + 0.02))
        return [need / sum(needs) for need in needs]

    def _family(self, window: Window) -> CurveFamily:
        setup, grid, options, code = self._setup, self._grid, self._options, self._grid.inverters.code
        intervals = window.intervals
        tripping = np.any([(one.beyond_relays_pu > 0).any(axis=0) for one in intervals], axis=0)
        needed = (window.uncontrolled_bounds > options.epsilon) | tripping
        if not needed.any():
            needed[window.reach_pu.max(axis=0).argmax()] = True
        at_inverters = np.isin(grid.watched_rows, grid.inverters.bus_rows)
        limits_pu = setup.limits_pu[at_inverters] if at_inverters.any() else setup.limits_pu
        topologies = list(dict.fromkeys(one.span.topology for one in intervals))
        family = CurveFamily(
            limits_pu=(float(limits_pu[:, 1].max()), float(limits_pu[:, 0].min())),
            relay_levels_pu=tuple(relay_levels_pu(setup).tolist()),
            needed=(bool(needed[0]), bool(needed[1])),
            standard=options.standard is not None,
            step_s=setup.run.step_ms / 1000,
            stability_margin=cache(partial(self._stability.margin, topologies=topologies)),
            no_deadband=options.standard is not None and bool(code and code.v3_range_pu[1] == 1),
        )
        if grid.grid_code is None or options.standard is None:
            return family
        volt_watt = options.volt_watt and grid.grid_code.volt_watt_enabled
        return CodeFamily(
            **vars(family),
            code=grid.grid_code,
            code_scale=grid.code_scale,
            inverters=grid.inverters,
            volt_watt="default" if volt_watt else "none",
        )

    def _row(self, tuned: _Tuned) -> dict[str, Any]:
        window, family, choice, intervals = tuned.window, tuned.family, tuned.choice, tuned.window.intervals
        found, curve, options = choice.found, choice.found.curve, self._options
        too_slow = options.standard and curve.response_time_s > family.max_response_s
        if not choice.is_default and (too_slow or family.stability_margin(curve) < STABILITY_MARGIN):
            raise InputError(
                f"no curve is stable here within the standard's response time of {family.max_response_s:g} s; "
                "shorten step_s or the delay"
            )
        number, binding = max(enumerate(found.rates), key=lambda entry: (entry[1].bound, entry[1].rate))
        worst, places = max(found.rates_without_margin, key=lambda one: one.rate), self._setup.places
        limit = "trips" if found.trips_bind else ("vm_max", "vm_min")[binding.cell % 2]
        if not (binding.rate or found.trips_bind):
            # The curve just avoids a violation, so the side that it was moved for binds.
            number, side = divmod(int(window.reach_pu.argmax()), 2)
            limit = ("vm_max", "vm_min")[side]
        binds = (choice.depth_pu > 0 and not choice.is_default) or not found.feasible
        costs, end_ms = found.costs, intervals[-1].span.edges_ms[1]
        works = costs.reactive_kvarh > 0 or (curve.volt_watt and costs.curtailed_kwh > 0)
        return {
            "start": pd.NaT if options.timeless else intervals[0].start,
            "end": pd.NaT if options.timeless else self._signals.start + end_ms * MILLISECOND,
            "status": "infeasible" if not found.feasible else "optimal" if works else "standby",
            **curve_columns(curve),
            "stability_margin": family.stability_margin(curve),
            "binding_limit": limit if binds else None,
            "binding_bus": places[binding.cell // 2] if binds and binding.rate and not found.trips_bind else None,
            "binding_sgen": None,
            "binding_interval": intervals[number].start if binds else None,
            "smallest_epsilon": math.ceil(1000 * binding.bound) / 1000 if binding.bound > options.epsilon else None,
            "reactive_energy_kvarh": costs.reactive_kvarh,
            "curtailed_kw": costs.curtailed_kwh * HOUR_MS / (end_ms - intervals[0].span.edges_ms[0]),
            "trips": found.trips,
            "violation_rate": worst.rate,
            "violation_rate_low": worst.rate_low,
            "violation_rate_high": max(one.rate_high for one in found.rates_without_margin),
            "worst_bus": places[worst.cell // 2] if worst.rate else None,
            "margin_pu": window.margin_pu,
            "confidence": window.confidence if found.feasible else None,
            "iterations": window.simulated,
            **({"lost_energy_kwh": costs.lost_kwh, **_default_columns(tuned.default)} if tuned.default else {}),
        }

    def _schedule(self, rows: list[dict[str, Any]]) -> Schedule:
        grid, options, sampler, zone = self._grid, self._options, self._sampler, self._signals.start.tz
        table, rating_mva = typed(rows, zone), float(grid.inverters.rating_mva.mean())
        gains, base_mva = gain_columns(table, options.step_s, rating_mva)
        totals = []
        for interval, span_ms in enumerate([] if options.timeless else pairwise(sampler.edges_ms.tolist())):
            samples = sampler.draw(
                interval, span_ms, _SAMPLES_OF_TOTALS, np.random.default_rng([options.seed, interval])
            )
            totals.append(expected_totals(grid, self._signals.start + span_ms[0] * MILLISECOND, samples))
        kept = options.stored.keys() - {"window", "interval"}
        settings = {name: value for name, value in asdict(options).items() if name in kept} | {
            "method": "tuned",
            "installation_share": options.installation_share,
            "uncertainty": self._errors.settings,
            "network": grid.digest,
            "inverters": grid.inverters.identity,
            "in_sample": sampler.in_sample,
            "window_s": None if options.timeless else options.shared.window_ms / 1000,
            "interval_s": options.shared.interval_ms / 1000,
        }
        return Schedule(
            table=table.assign(**gains),
            base_mva=base_mva,
            step_s=float(options.step_s),
            reference_rating_mva=rating_mva,
            settings=plain(settings),
            intervals=typed(totals, zone),
        )


def _default_columns(default: Evaluation) -> dict[str, float]:
    """What the grid code's default setting does on the same segments."""
    return {
        "default_reactive_energy_kvarh": default.costs.reactive_kvarh,
        "default_lost_energy_kwh": default.costs.lost_kwh,
        "default_violation_rate": max(one.rate for one in default.rates_without_margin),
        "default_trips": default.trips,
    }
