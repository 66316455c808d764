"""Piecewise-linear functions in the core's terms."""

from __future__ import annotations

from collections.abc import Sequence

from vvc_fast import _core


def native_curve(x: Sequence[float], y: Sequence[float]) -> _core.Curve:
    ramps: list[_core.Ramp] = [
        {"start": x[k], "length": x[k + 1] - x[k], "slope": (y[k + 1] - y[k]) / (x[k + 1] - x[k])}
        for k in range(len(x) - 1)
        if y[k + 1] != y[k]
    ]
    return {"first": y[0], "ramps": ramps}
