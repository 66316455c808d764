"""Designs window after window, and gathers what was found into a schedule."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from vvc_fast.common.arrays import Floats
from vvc_fast.common.clock import MILLISECOND
from vvc_fast.control.base import margin_of
from vvc_fast.control.schedule import droop_columns
from vvc_fast.design.feeder_window import design_window
from vvc_fast.design.optimum import recover_gains
from vvc_fast.design.options import Options
from vvc_fast.design.samples import Segment, StageModel
from vvc_fast.design.validation import validate
from vvc_fast.profiles.timeline import stage_at, stage_starts_ms
from vvc_fast.uncertainty.model import Sampler

_DESIGN, _FRESH = 0, 1


@dataclass
class Designer:
    sampler: Sampler
    options: Options
    n_samples: int
    seed: int
    weights: Floats
    base_mva: float
    by_pandapower: bool
    windows: list[dict[str, Any]] = field(default_factory=list)
    history: list[dict[str, Any]] = field(default_factory=list)
    intervals: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._stage_starts_ms = stage_starts_ms(self.sampler.grid, self.sampler.signals)
        self._cuts_ms = np.union1d(self.sampler.edges_ms, self._stage_starts_ms)
        self._models: dict[int, StageModel] = {}

    def _segments(self, start_ms: int, end_ms: int, purpose: int) -> Iterator[Segment]:
        sampler, cuts = self.sampler, self._cuts_ms
        for span_ms in pairwise(cuts[(cuts >= start_ms) & (cuts <= end_ms)].tolist()):
            stage = int(stage_at(self._stage_starts_ms, span_ms[0]))
            if stage not in self._models:
                grid = sampler.grid
                self._models[stage] = StageModel(
                    grid, grid.stages[stage], self.weights, self.base_mva, self.options
                )
            interval = int(stage_at(sampler.edges_ms, span_ms[0]))
            generator = np.random.default_rng([self.seed, purpose, span_ms[0]])
            channels = sampler.draw(interval, span_ms, self.n_samples, generator)
            start = sampler.signals.start + span_ms[0] * MILLISECOND
            yield Segment(self._models[stage], start, channels, self.by_pandapower and purpose == _DESIGN)

    def add_window(self, start_ms: int, end_ms: int) -> None:
        grid, options, exhaustive = self.sampler.grid, self.options, self.sampler.exhaustive
        segments = list(self._segments(start_ms, end_ms, _DESIGN))
        optimum = design_window(segments, options, exhaustive)
        fresh = segments if exhaustive else self._segments(start_ms, end_ms, _FRESH)
        validation = validate(fresh, optimum, options, exhaustive)
        lambda_max = max(segment.model.lambda_max for segment in segments)
        eta, alpha = recover_gains(optimum.sigma, lambda_max, options)
        droop = droop_columns(np.array(eta), np.array(alpha), self.base_mva)
        binding, start = optimum.binding, segments[0].start
        on_voltage = binding is not None and binding.name.startswith("vm")
        sgen = None if binding is None or on_voltage else grid.inverters.ids[binding.position]
        bus = grid.watched[binding.position] if binding and on_voltage else grid.net.sgen["bus"].get(sgen)
        self.windows.append(
            {
                "start": start,
                "end": start + (end_ms - start_ms) * MILLISECOND,
                "status": optimum.status,
                "eta": eta,
                "alpha": alpha,
                "deadband_pu": optimum.deadband,
                **{name: float(value) for name, value in droop.items()},
                "stability_margin": margin_of((1 - eta) * alpha, eta * lambda_max),
                "iterations": optimum.iterations,
                "binding_limit": binding.name if binding else None,
                "binding_bus": bus,
                "binding_sgen": sgen,
                "binding_interval": segments[binding.interval].start if binding else None,
                "smallest_epsilon": optimum.smallest_epsilon,
                "violation_rate": validation.rate,
                "violation_rate_low": validation.low,
                "violation_rate_high": validation.high,
                "worst_bus": None
                if validation.worst_watched is None
                else grid.watched[validation.worst_watched],
            }
        )
        self.history += [
            {"start": start, "iteration": k, **asdict(step)} for k, step in enumerate(optimum.history)
        ]
        for segment in segments:
            row = {"start": segment.start}
            for name, kind in (("pv", "sgen"), ("load", "load")):
                total_kw = 1000 * (segment.channels @ grid.power_weights(kind))
                row |= {f"{name}_kw": total_kw.mean(), f"{name}_std_kw": total_kw.std()}
            self.intervals.append(row)
