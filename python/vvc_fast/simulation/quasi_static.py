"""What a quasi-static run does otherwise than the closed loop: its steps, its protection and its warnings."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from vvc_fast import _core
from vvc_fast.common.arrays import Ints
from vvc_fast.common.clock import HOUR_MS
from vvc_fast.control.protection import Imperfections
from vvc_fast.exceptions import counted, warn

DYNAMIC, QUASI_STATIC = MODES = ("dynamic", "quasi_static")
# Random days have no rows, so they are drawn and solved this often.
RANDOM_DAY_STEP_MS = 60_000
# To meet irregular times exactly, a usual row is cut into at most this many steps.
_MAX_STEPS_A_ROW = 30


def step_for_rows(tables_ms: Sequence[Ints]) -> int:
    """The longest part of an hour that meets every row, from each table's times since the start of the run."""
    usual_ms = [int(np.quantile(np.diff(times), 0.5, method="lower")) for times in tables_ms if len(times) > 1]
    shortest_ms = min([*usual_ms, HOUR_MS])
    step_ms = math.gcd(shortest_ms, HOUR_MS)
    if step_ms * _MAX_STEPS_A_ROW < shortest_ms:
        step_ms = next(HOUR_MS // count for count in range(HOUR_MS // shortest_ms, HOUR_MS + 1) if not HOUR_MS % count)
    for times_ms in tables_ms:
        step_ms = shortened_to_meet(step_ms, [times_ms[times_ms > 0]], shortest_ms)
    if missed := sum(int(np.count_nonzero(times_ms[times_ms > 0] % step_ms)) for times_ms in tables_ms):
        warn(
            f"the profiles have {counted('row', missed)} between the quasi-static steps of {step_ms / 1000:g} s; "
            "each is taken from the next step on, and one that has ended by then is left out"
        )
    return step_ms


def shortened_to_meet(step_ms: int, times_ms: Iterable[Ints], row_ms: int) -> int:
    """The step that also meets each of these sets of times, unless that would cut a row into too many."""
    for times in times_ms:
        shorter_ms = math.gcd(step_ms, int(np.gcd.reduce(times, initial=0)))
        step_ms = shorter_ms if shorter_ms * _MAX_STEPS_A_ROW >= min(row_ms, HOUR_MS) else step_ms
    return step_ms


def counting_only(protection: _core.Protection, step_ms: int) -> _core.Protection:
    """The protection as it watches a quasi-static run, in which no inverter stops.

    The voltage does not fall after such a trip, so the real conditions of reconnection would count too much time off.
    An inverter counts as off only while its voltage stays beyond a setting.
    """
    second_over, second_under = protection.get("second_stages", (protection["over"], protection["under"]))
    # The relays themselves wait for a sustained mean to fall.
    above = [protection["over"], second_over, *([] if protection["sustained_mean"] else [protection["sustained"]])]

    def levels_pu(stages: Iterable[_core.RelayStage]) -> list[float]:
        return [stage["vm"] for stage in stages if stage["steps"] * step_ms < 1e15]

    return {
        **protection,
        "reconnect": {"vm": min(levels_pu(above), default=math.inf), "steps": 0},
        "reconnect_above": max(levels_pu([protection["under"], second_under]), default=-math.inf),
        "ramp_steps": 0,
    }


def warn_of_unseen_imperfections(imperfections: Imperfections) -> None:
    given = {name: getattr(imperfections, name) for name in ("noise_pu", "delay_s", "ramp_pu_per_s")}
    if unseen := [name for name, value in given.items() if value]:
        warn(f'a steady state does not show {" or ".join(unseen)}; only mode="{DYNAMIC}" does')


def warn_of_counted_trips(name: str) -> None:
    warn(
        f"with {name}, steady voltages pass the protection's settings. The quasi-static mode counts that as trips and "
        f'time off, but keeps the inverters running, so the energy that they would lose is missing; mode="{DYNAMIC}" '
        "gives it"
    )
