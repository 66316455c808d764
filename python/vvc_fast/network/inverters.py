"""The sgens that are controlled, with their ratings and reactive limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.common.checks import float_array
from vvc_fast.exceptions import InputError, name_some
from vvc_fast.network.devices import Devices
from vvc_fast.network.elements import Elements

PerElement: TypeAlias = float | Mapping[Any, float] | pd.Series | None


@dataclass(frozen=True)
class Inverters:
    rows: Ints
    """Rows of the sgens, which are also their device numbers."""
    ids: pd.Index
    names: NDArray[np.object_]
    bus_rows: Ints
    rating_mva: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats
    problem: str | None
    """Why they cannot be controlled. A power flow needs no inverters, so this is raised later."""

    def __len__(self) -> int:
        return len(self.rows)

    def room_mw(self, q_mvar: Floats) -> Floats:
        """The active power that the ratings leave beside (cases, inverters) of reactive power."""
        return np.asarray(np.sqrt((self.rating_mva**2 - q_mvar**2).clip(min=0)))

    def require_usable(self) -> None:
        if self.problem:
            raise InputError(self.problem)


def _per_sgen(name: str, given: PerElement, sgen: Elements) -> Floats:
    """A value for each sgen, NaN where none is given."""
    values = np.full(len(sgen), np.nan)
    if isinstance(given, Mapping | pd.Series):
        items = dict(given.items())
        values[sgen.locate(items, name)] = float_array(name, list(items.values()))
    elif given is not None:
        array = float_array(name, given)
        if isinstance(given, bool) or array.shape not in ((), values.shape) or np.isnan(array).any():
            raise InputError(
                f"{name} must be a number, a number for each of the {len(sgen)} sgens, or a mapping from ids"
            )
        values[:] = array
    return values


def placeholders(devices: Devices, ratings_mva: PerElement) -> Bools:
    """Sgens with zero for both power and rating, as SimBench keeps a plant that is gone."""
    unrated = np.isnan(_per_sgen("ratings_mva", ratings_mva, devices.kinds["sgen"]))
    return np.asarray((devices.sgen_p_mw == 0) & (devices.listed_rating_mva == 0) & unrated)


def choose_inverters(
    devices: Devices, rows: Ints, ratings_mva: PerElement, q_min_mvar: PerElement, q_max_mvar: PerElement
) -> Inverters:
    sgen = devices.kinds["sgen"]
    ids = sgen.ids[rows]
    given = _per_sgen("ratings_mva", ratings_mva, sgen)[rows]
    rating = np.where(np.isnan(given), devices.listed_rating_mva[rows], given)
    high = _per_sgen("q_max_mvar", q_max_mvar, sgen)[rows]
    low = _per_sgen("q_min_mvar", q_min_mvar, sgen)[rows]
    for name, wrong in (
        ("ratings_mva must be positive and finite", (given <= 0) | np.isinf(given)),
        ("q_max_mvar must be positive", high <= 0),
        ("q_min_mvar must be negative", low >= 0),
    ):
        if wrong.any():
            raise InputError(f"{name}, and is not for sgen {name_some(ids[wrong])}")
    remedy = "set sgen.sn_mva, give ratings_mva, or pick other sgens with inverters"
    problems = []
    if not len(rows):
        problems.append(
            "there is no inverter to control: the network needs an sgen that is in service, supplied and "
            "named in inverters (add one with pandapower.create_sgen)"
        )
    if (unrated := ~(np.isfinite(rating) & (rating > 0))).any():
        problems.append(f"sgen {name_some(ids[unrated])} has no rating (sn_mva); {remedy}")
    if (small := ~unrated & np.isnan(given) & (rating < devices.sgen_p_mw[rows] * (1 - 1e-6))).any():
        problems.append(f"sgen {name_some(ids[small])} has sn_mva below p_mw; {remedy}")
    high = np.fmin(high, rating)
    low = np.fmax(np.where(np.isnan(low), -high, low), -rating)
    return Inverters(
        rows, ids, sgen.names[rows], devices.bus_rows[rows], rating, low, high, "\n".join(problems) or None
    )
