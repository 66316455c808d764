"""Settings of the inverters themselves: their protection and their imperfections."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from vvc_fast import _core
from vvc_fast.common import checks
from vvc_fast.common.clock import steps_covering
from vvc_fast.exceptions import InputError


@dataclass(frozen=True, kw_only=True)
class Protection:
    """When an inverter disconnects and reconnects. Times are rounded up to whole steps.

    Parameters
    ----------
    trip_pu, trip_delay_s
        It trips above this voltage, at once or after this long in a row.
    sustained_pu, sustained_s, sustained_rule
        It also trips above this voltage after this long "in_a_row", or when its "mean" over this
        long is above it.
    undervoltage_pu, undervoltage_delay_s
        It trips below this voltage, if one is given.
    reconnect_pu, reconnect_above_pu, reconnect_s
        It reconnects after this long in a row between the two voltages. The lower is
        `undervoltage_pu` by default.
    """

    trip_pu: float = 1.06
    trip_delay_s: float = 0.0
    sustained_pu: float = 1.05
    sustained_s: float = 600.0
    sustained_rule: Literal["in_a_row", "mean"] = "in_a_row"
    undervoltage_pu: float | None = None
    undervoltage_delay_s: float = 0.0
    reconnect_pu: float = 1.05
    reconnect_above_pu: float | None = None
    reconnect_s: float = 60.0

    def __post_init__(self) -> None:
        for name in ("trip_pu", "sustained_pu", "reconnect_pu"):
            checks.number(name, getattr(self, name), above=0, infinite=True)
        for name in ("trip_delay_s", "sustained_s", "undervoltage_delay_s", "reconnect_s"):
            checks.number(name, getattr(self, name), at_least=0, infinite=True)
        for name in ("undervoltage_pu", "reconnect_above_pu"):
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), at_least=0, below=min(self.reconnect_pu, self.sustained_pu))
        checks.choice("sustained_rule", self.sustained_rule, ("in_a_row", "mean"))
        if self.reconnect_pu > self.trip_pu:
            raise InputError(
                f"reconnect_pu ({self.reconnect_pu:g}) is above trip_pu ({self.trip_pu:g}), so an inverter would "
                "reconnect only to trip again; lower reconnect_pu"
            )


DEFAULT_PROTECTION = Protection()


@dataclass(frozen=True, kw_only=True)
class Imperfections:
    """What keeps a real inverter from following its control law exactly. Protection sees the true voltage.

    Parameters
    ----------
    ramp_pu_per_s
        The fastest change of Q, as a share of the rating a second.
    noise_pu
        The standard deviation of white noise on each voltage reading.
    delay_s
        How much older a reading is than the usual one step, rounded up to whole steps.
    """

    ramp_pu_per_s: float | None = None
    noise_pu: float = 0.0
    delay_s: float = 0.0

    def __post_init__(self) -> None:
        if self.ramp_pu_per_s is not None:
            checks.number("ramp_pu_per_s", self.ramp_pu_per_s, above=0)
        checks.number("noise_pu", self.noise_pu, at_least=0, at_most=0.1)
        checks.number("delay_s", self.delay_s, at_least=0, at_most=60)


def native_protection(protection: Protection, step_ms: int) -> _core.Protection:
    def stage(vm_pu: float, seconds: float) -> _core.RelayStage:
        return {"vm": float(vm_pu), "steps": steps_covering(seconds, step_ms)}

    lowest_pu = -math.inf if protection.undervoltage_pu is None else protection.undervoltage_pu
    return {
        "over": stage(protection.trip_pu, protection.trip_delay_s),
        "sustained": stage(protection.sustained_pu, protection.sustained_s),
        "sustained_mean": protection.sustained_rule == "mean",
        "under": stage(lowest_pu, protection.undervoltage_delay_s),
        "reconnect": stage(protection.reconnect_pu, protection.reconnect_s),
        "reconnect_above": float(lowest_pu if protection.reconnect_above_pu is None else protection.reconnect_above_pu),
    }
