"""The metrics of a run, from the core's sums over steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from vvc_fast import _core

METRICS = (
    "reactive_energy_kvarh",
    "losses_kwh",
    "curtailed_kwh",
    "violation_share",
    "overvoltage_share",
    "undervoltage_share",
    "worst_interval_violation_share",
    "longest_violation_s",
    "trips",
    "vm_min_pu",
    "vm_max_pu",
)


@dataclass(frozen=True)
class Units:
    base_mva: float
    step_ms: int
    steps: int

    @property
    def kwh(self) -> float:
        """The energy of one per unit of power over one step."""
        return self.base_mva * self.step_ms / 3600

    def metrics(self, totals: _core.Totals) -> dict[str, Any]:
        return {
            "reactive_energy_kvarh": totals["reactive_energy"] * self.kwh,
            "losses_kwh": totals["losses"] * self.kwh,
            "curtailed_kwh": totals["curtailed"] * self.kwh,
            "violation_share": totals["violation_steps"] / self.steps,
            "overvoltage_share": totals["over_steps"] / self.steps,
            "undervoltage_share": totals["under_steps"] / self.steps,
            "worst_interval_violation_share": totals["worst_interval_share"],
            "longest_violation_s": totals["longest_violation_steps"] * self.step_ms / 1000,
            "trips": totals["trips"],
            "vm_min_pu": totals["vm_min"],
            "vm_max_pu": totals["vm_max"],
        }
