"""The metrics of a run, from the core's sums over steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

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

    def metrics(self, totals: Mapping[str, Any]) -> dict[str, Any]:
        values = [
            *(totals[name] * self.kwh for name in ("reactive_energy", "losses", "curtailed")),
            *(totals[name] / self.steps for name in ("violation_steps", "over_steps", "under_steps")),
            totals["worst_interval_share"],
            totals["longest_violation_steps"] * self.step_ms / 1000,
            *(totals[name] for name in ("trips", "vm_min", "vm_max")),
        ]
        return dict(zip(METRICS, values, strict=True))
