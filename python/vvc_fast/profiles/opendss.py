"""The load shapes of an OpenDSS file."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.common.storage import PathLike
from vvc_fast.exceptions import InputError, name_some, warn
from vvc_fast.network.opendss.reading import read_circuit
from vvc_fast.profiles.series import Series, checked_series

MODES = ("daily", "yearly", "duty")
_MOST_VALUES = 200_000_000


def _ends_s(shape: dict[str, Any]) -> np.ndarray:
    """The engine gives point k at k intervals, so it is taken for the interval that ends there."""
    return np.asarray(shape["step_s"] * np.arange(1, len(shape["p"]) + 1) if shape["step_s"] else 3600 * shape["hours"])


def _factors(element: dict[str, Any], shape: dict[str, Any], quantity: str) -> np.ndarray:
    """On the element's own power."""
    has_q = len(shape["q"]) == len(shape["p"]) and shape["q"].any()
    if element["kind"] == "pvsystem":
        own_kw, panels_kw = -element["drawn_kva"].real, element["pmpp"] * element["irradiance"]
        clipped = abs(element["drawn_kva"]) >= 0.999 * element["kva"] and own_kw > 0
        return np.asarray(shape["p"] * (panels_kw / own_kw if clipped else 1))
    own = "q" if quantity == "q" and has_q else "p"
    base = (element["kva"].imag if own == "q" else element["kva"].real) if shape["actual"] else 1
    return np.asarray(shape[own] / (base or np.inf))


def opendss_series(path: PathLike, mode: str | None, start: pd.Timestamp) -> dict[tuple[str, str], Series]:
    read = read_circuit(path, with_shapes=True)
    elements = [one for one in read["elements"] if one["kind"] in ("load", "pvsystem")]
    mode = mode or next((name for name in MODES if any(one[name] for one in elements)), MODES[0])
    # As in the engine, the daily shape stands in for the others.
    named = [(one, name) for one in elements if (name := one[mode] or one["daily"]) and one.get("status") != "fixed"]
    if not named:
        raise InputError(f"{path}: no load or PVSystem has a {mode} shape")
    ends = {name: _ends_s(read["shapes"][name]) for _, name in named}
    if empty := [name for name, own in ends.items() if not len(own) or own[-1] <= 0]:
        raise InputError(f"{path}: loadshape {name_some(empty)} has no points")
    span_s = max(own[-1] for own in ends.values())
    if repeated := [name for name, own in ends.items() if own[-1] < span_s]:
        warn(f"loadshape {name_some(repeated)} is shorter than the others, and repeats as in OpenDSS")
    step_s = min(np.diff(own, prepend=0)[np.diff(own, prepend=0) > 0].min() for own in ends.values())
    if span_s / step_s * len(ends) > _MOST_VALUES:
        raise InputError(
            f"{path}: the shapes would have over {_MOST_VALUES:,} values at their finest step, {step_s:g} s"
        )
    times_s = np.arange(round(span_s / step_s)) * step_s
    rows = {name: np.searchsorted(own, (times_s + step_s / 2) % own[-1]) for name, own in ends.items()}
    index, series = start + pd.to_timedelta(times_s, unit="s").round("ms"), {}
    for kind, own_kind, quantity in (("sgen", "pvsystem", "p"), ("load", "load", "p"), ("load", "load", "q")):
        columns, column_of = {}, {}
        for one, name in (entry for entry in named if entry[0]["kind"] == own_kind):
            shape = read["shapes"][name]
            column_of[one["name"]] = label = f"{name} of {one['name']}" if shape["actual"] or kind == "sgen" else name
            if label not in columns:
                columns[label] = _factors(one, shape, quantity)[rows[name]]
        if columns:
            checked = checked_series(f"the OpenDSS {kind} shapes", pd.DataFrame(columns, index), relative=True)
            series[kind, quantity] = replace(
                checked, column_of=column_of, added_column=next(iter(columns)) if kind == "sgen" else None
            )
    return series
