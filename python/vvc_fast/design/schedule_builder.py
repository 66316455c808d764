"""Designs window after window, and gathers what was found into a schedule."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np

from vvc_fast.common.ahead import ahead
from vvc_fast.common.arrays import Floats
from vvc_fast.common.clock import MILLISECOND
from vvc_fast.common.progress import progress_bar
from vvc_fast.common.storage import plain
from vvc_fast.control.defaults import options_on
from vvc_fast.control.findings import findings
from vvc_fast.control.schedule import Schedule
from vvc_fast.control.schedule_file import typed
from vvc_fast.control.schedule_table import droop_columns
from vvc_fast.control.stability import margin_of
from vvc_fast.design.equilibrium.ac_check import validate
from vvc_fast.design.equilibrium.risk import allowed_violations, needed_samples
from vvc_fast.design.method_choice import design_with_taps
from vvc_fast.design.shared.gain_recovery import recover_gains
from vvc_fast.design.shared.options import DesignOptions
from vvc_fast.design.shared.samples import Segment, TopologyModel
from vvc_fast.design.shared.taps import EDGES, with_steady_state_taps
from vvc_fast.exceptions import InputError, name_some, warn
from vvc_fast.network.grid import Grid
from vvc_fast.network.solver.topology import Topology
from vvc_fast.profiles.signals import Signals
from vvc_fast.profiles.timeline import edges_ms, span_at, topology_starts_ms
from vvc_fast.simulation.forecast_mismatch import expected_totals
from vvc_fast.uncertainty.model import ErrorModel

# The channels and the voltages of one window's samples: 8 bytes each, in a few copies. With regulators there are
# voltages for each edge of their bands, and a change of the network gives its interval a second set of samples.
MAX_SAMPLE_VALUES = 500_000_000

_DESIGN, _FRESH = 0, 1
_DRAWS_AHEAD = 2


class ScheduleBuilder:
    """Making one checks all inputs; the work is in `build`."""

    def __init__(self, grid: Grid, signals: Signals, errors: ErrorModel, options: DesignOptions) -> None:
        options = options_on(grid, options)
        self._errors, self.options = errors, options
        ratings_mva = grid.inverters.rating_mva
        mean_mva = float(ratings_mva.mean())
        self._reference_mva = mean_mva if options.scale_by_rating else None
        self.weights = ratings_mva / mean_mva if options.scale_by_rating else np.ones(len(ratings_mva))
        # Not net.sn_mva: eta < 1 depends on the base, and the design in kvar must not.
        self.base_mva = float(options.base_mva or 10.0 ** math.ceil(math.log10(2 * mean_mva) - 1e-9))
        self.window_edges_ms: list[int] = edges_ms(signals, options.window_ms).tolist()
        self._topology_starts_ms = topology_starts_ms(grid, signals)
        self._cuts_ms = np.union1d(edges_ms(signals, options.interval_ms), self._topology_starts_ms)
        spans = int(np.diff(np.searchsorted(self._cuts_ms, self.window_edges_ms)).max())
        band_edges = len(EDGES) if any(topology.circuit.equipment for topology in grid.topologies) else 1
        size = options.n_samples * spans * (band_edges * len(grid.buses) + len(signals.constants))
        if size > MAX_SAMPLE_VALUES:
            raise InputError(
                f"a window would hold {size:,} sample values, and the limit is {MAX_SAMPLE_VALUES:,}; "
                "lower n_samples or the number of intervals in a window"
            )
        self.sampler = errors.sampler(signals, edges_ms(signals, options.interval_ms))
        if options.risk == "quantile" and not self.sampler.exhaustive:
            reactive = options.reactive_epsilon if options.physics == "linear" else 1.0
            allowed_violations(options.n_samples, min(options.epsilon, reactive), options.confidence)
        self._models: dict[Topology, TopologyModel] = {}
        self._min_independent = options.n_samples
        self.windows: list[dict[str, Any]] = []
        self.history: list[dict[str, Any]] = []
        self.intervals: list[dict[str, Any]] = []

    def build(self, progress: bool) -> Schedule:
        epsilon, samples = self.options.epsilon, ahead(self._draws(), _DRAWS_AHEAD)
        with progress_bar(f"design, epsilon {epsilon:g}", self.window_edges_ms[-1], progress) as report:
            for start_ms, end_ms in pairwise(self.window_edges_ms):
                self._add_window(start_ms, end_ms, samples)
                report(end_ms)
        schedule = self._schedule()
        if self._min_independent < min(
            needed := needed_samples(epsilon, self.options.confidence), self.options.n_samples
        ):
            warn(
                f"the samples of the past days are worth as few as {self._min_independent} independent ones, and a "
                f"confidence of {self.options.confidence:g} needs {needed}; the design allows no violation among "
                "them there, but only a longer past gives that confidence"
            )
        if found := findings(schedule, self.sampler.grid):
            warn(f"with epsilon = {epsilon:g}: {name_some(found, most=4, separator='; ')}")
        return schedule

    def _schedule(self) -> Schedule:
        options, zone = self.options, self.sampler.signals.start.tz
        settings = {name: value for name, value in asdict(options).items() if name not in ("window", "interval")}
        settings |= {
            "method": options.method if options.is_the_papers_problem else "search",
            "uncertainty": self._errors.settings,
            "network": self.sampler.grid.digest,
            "inverters": self.sampler.grid.inverters.identity,
            "in_sample": self.sampler.in_sample,
            "window_s": options.window_ms / 1000,
            "interval_s": options.interval_ms / 1000,
            "base_mva": self.base_mva,
        }
        return Schedule(
            table=typed(self.windows, zone),
            base_mva=self.base_mva,
            step_s=float(options.step_s),
            reference_rating_mva=self._reference_mva,
            settings=plain(settings),
            history=typed(self.history, zone),
            intervals=typed(self.intervals, zone),
        )

    def _spans_ms(self, start_ms: int, end_ms: int) -> list[tuple[int, int]]:
        cuts = self._cuts_ms
        return list(pairwise(cuts[(cuts >= start_ms) & (cuts <= end_ms)].tolist()))

    def _draws(self) -> Iterator[Callable[[], Floats]]:
        """In the order in which the windows need their samples."""
        sampler, options = self.sampler, self.options
        for window in pairwise(self.window_edges_ms):
            for purpose, span_ms in product(
                [_DESIGN] if sampler.exhaustive else [_DESIGN, _FRESH], self._spans_ms(*window)
            ):
                generator = np.random.default_rng([options.seed, purpose, span_ms[0]])
                yield partial(
                    sampler.draw, int(span_at(sampler.edges_ms, span_ms[0])), span_ms, options.n_samples, generator
                )

    def _segments(self, start_ms: int, end_ms: int, purpose: int, samples: Iterator[Floats]) -> Iterator[Segment]:
        sampler = self.sampler
        for span_ms in self._spans_ms(start_ms, end_ms):
            topology = sampler.grid.topologies[int(span_at(self._topology_starts_ms, span_ms[0]))]
            if topology not in self._models:
                self._models[topology] = TopologyModel(
                    sampler.grid, topology, self.weights, self.base_mva, self.options
                )
            interval = int(span_at(sampler.edges_ms, span_ms[0]))
            start = sampler.signals.start + span_ms[0] * MILLISECOND
            yield Segment(
                self._models[topology],
                start,
                next(samples),
                self.options.sampler == "pandapower" and purpose == _DESIGN,
                sampler.past_days(interval),
            )

    def _add_window(self, start_ms: int, end_ms: int, samples: Iterator[Floats]) -> None:
        grid, options, exhaustive = self.sampler.grid, self.options, self.sampler.exhaustive
        drawn = list(self._segments(start_ms, end_ms, _DESIGN, samples))
        segments, optimum = design_with_taps(drawn, options, exhaustive)
        if options.risk == "quantile" and not exhaustive and optimum.status != "no_control":
            self._min_independent = min(
                self._min_independent, *(one.independent_samples(options.epsilon) for one in segments)
            )
        fresh = drawn if exhaustive else self._segments(start_ms, end_ms, _FRESH, samples)
        validation = validate(with_steady_state_taps(fresh, optimum), optimum, options, exhaustive)
        eigenvalues = np.concatenate([segment.model.eigenvalues for segment in segments])
        eta, alpha = recover_gains(optimum.sigma, eigenvalues, options)
        droop = droop_columns(np.array(eta), np.array(alpha), self.base_mva)
        binding, start = optimum.binding, segments[0].start
        on_voltage = binding is not None and binding.name.startswith("vm")
        sgen = None if binding is None or on_voltage else grid.inverters.ids[binding.position]
        bus_rows = grid.watched_rows if on_voltage else grid.inverters.bus_rows
        bus = None if binding is None else grid.buses.ids[bus_rows[binding.position]]
        self.windows.append(
            {
                "start": start,
                "end": start + (end_ms - start_ms) * MILLISECOND,
                "status": optimum.status,
                "eta": eta,
                "alpha": alpha,
                "deadband_pu": optimum.deadband,
                **{name: float(value) for name, value in droop.items()},
                "stability_margin": margin_of((1 - eta) * alpha, eta * eigenvalues),
                "iterations": optimum.iterations,
                "binding_limit": binding.name if binding else None,
                "binding_bus": bus,
                "binding_sgen": sgen,
                "binding_interval": segments[binding.interval].start if binding else None,
                "smallest_epsilon": optimum.smallest_epsilon,
                "curtailed_kw": validation.curtailed_kw,
                "violation_rate": validation.rate,
                "violation_rate_low": validation.low,
                "violation_rate_high": validation.high,
                "worst_bus": None if validation.worst_watched is None else grid.watched[validation.worst_watched],
            }
        )
        self.history += [{"start": start, "iteration": k, **asdict(step)} for k, step in enumerate(optimum.history)]
        self.intervals += [expected_totals(grid, segment.start, segment.channels) for segment in drawn]
