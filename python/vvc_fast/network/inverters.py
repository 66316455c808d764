"""The sgens that are controlled, with their ratings and reactive limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.common.checks import float_array
from vvc_fast.common.digest import digest_of
from vvc_fast.exceptions import InputError, name_some
from vvc_fast.network.devices import Devices
from vvc_fast.network.elements import Elements
from vvc_fast.network.grid_codes.capability import capability
from vvc_fast.network.grid_codes.record import GridCode
from vvc_fast.network.model import NetworkModel, StoredLimits
from vvc_fast.network.selection import PerElement, Selection

# The linear design measures q against its limit, which therefore cannot be zero.
_MIN_Q_SHARE = 1e-6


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
    capabilities: dict[int, Floats]
    """By position: (points, [available P, min Q, max Q]) in shares of the rating, beside the fixed limits."""
    problem: str | None
    """Why they cannot be controlled. A power flow needs no inverters, so this is raised later."""
    code: GridCode | None = None
    """The code whose capability and ranges they have, from `grid_code` or from `category`."""

    @property
    def category(self) -> str | None:
        """Their category of IEEE 1547-2018, if they have one."""
        return self.code.category if self.code else None

    @cached_property
    def identity(self) -> dict[str, str | None]:
        """What a schedule keeps of the inverters that it was designed for, to tell them from others."""
        curves = [[position, points] for position, points in sorted(self.capabilities.items())]
        return {
            "grid_code": self.code.name if self.code else None,
            "ratings": digest_of(self.rating_mva),
            "capability": digest_of([self.q_min_mvar, self.q_max_mvar, curves]),
        }

    def __len__(self) -> int:
        return len(self.rows)

    def room_mw(self, q_mvar: Floats) -> Floats:
        """The active power that the ratings leave beside (cases, inverters) of reactive power."""
        return np.asarray(np.sqrt((self.rating_mva**2 - q_mvar**2).clip(min=0)))

    @property
    def uneven(self) -> bool:
        """Whether equal gains would saturate the smallest inverter long before the largest."""
        return bool(self.rating_mva.max() > 1.2 * self.rating_mva.min())

    def q_range_mvar(self, available_mw: Floats) -> Floats:
        """([min, max], cases, inverters) at (cases, inverters) of available power."""
        limits = np.stack([self.q_min_mvar, self.q_max_mvar])[:, None].repeat(len(available_mw), axis=1)
        for inverter, points in self.capabilities.items():
            rating_mva = self.rating_mva[inverter]
            share = (available_mw[:, inverter] / rating_mva).clip(max=1)
            low, high = (rating_mva * np.interp(share, points[:, 0], points[:, side]) for side in (1, 2))
            limits[:, :, inverter] = limits[:, :, inverter].clip(low, high)
        return limits

    def sure_q_range_mvar(self) -> Floats:
        """([min, max], inverters): what each can give at any power from a fifth of its rating up."""
        limits = self.q_range_mvar(np.outer(np.linspace(0.2, 1, 81), self.rating_mva))
        least = _MIN_Q_SHARE * self.rating_mva
        return np.stack([np.minimum(limits[0].max(axis=0), -least), np.maximum(limits[1].min(axis=0), least)])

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


def _given_ratings_mva(devices: Devices, selection: Selection) -> Floats:
    """For each sgen, NaN where the user gives none."""
    given = _per_sgen("ratings_mva", selection.ratings_mva, devices.kinds["sgen"])
    if not isinstance(selection.ratings_mva, Mapping | pd.Series):
        given[devices.added] = np.nan
    given = np.where(np.isnan(given) & devices.added, devices.listed_rating_mva, given)
    if selection.rating_factor is None:
        return given
    return np.where(np.isnan(given) & (devices.peak_mw > 0), selection.rating_factor * devices.peak_mw, given)


def placeholders(devices: Devices, selection: Selection) -> Bools:
    """Sgens with zero for both power and rating, as SimBench keeps a plant that is gone."""
    unrated = np.isnan(_given_ratings_mva(devices, selection))
    return np.asarray((devices.sgen_p_mw == 0) & (devices.listed_rating_mva == 0) & unrated)


def barred(stored: StoredLimits) -> Bools:
    """Sgens to which the network itself allows no control of Q."""
    barred = stored.uncontrollable | (stored.q_mvar == 0).all(axis=1)
    barred[list(stored.capabilities)] = stored.uncontrollable[list(stored.capabilities)]
    return np.asarray(barred)


def choose_inverters(network: NetworkModel, rows: Ints, selection: Selection) -> Inverters:
    devices = network.devices
    sgen, given = devices.kinds["sgen"], _given_ratings_mva(devices, selection)[rows]
    ids, rating = sgen.ids[rows], np.where(np.isnan(given), devices.listed_rating_mva[rows], given)
    high = _per_sgen("q_max_mvar", selection.q_max_mvar, sgen)[rows]
    low = _per_sgen("q_min_mvar", selection.q_min_mvar, sgen)[rows]
    stored = network.stored_limits.q_mvar[rows] if selection.net_limits else np.full((len(rows), 2), np.nan)
    curves = _capabilities(network, rows, rating) if selection.net_limits else {}
    # As in pandapower, a curve takes the place of the fixed limits.
    stored[list(curves)] = np.nan
    for name, wrong in (
        ("ratings_mva must be positive and finite", (given <= 0) | np.isinf(given)),
        ("q_max_mvar must be positive", high <= 0),
        ("q_min_mvar must be negative", low >= 0),
        ("min_q_mvar to max_q_mvar must be a range around zero", (stored[:, 0] > 0) | (stored[:, 1] < 0)),
    ):
        if wrong.any():
            raise InputError(f"{name}, and is not for sgen {name_some(ids[wrong])}")
    remedy = "set sgen.sn_mva, give rating_factor (times p_mw) or ratings_mva, or pick other sgens with inverters"
    problems = []
    if not len(rows):
        problems.append(
            "there is no inverter to control: the network needs an sgen that is in service, supplied and "
            "named in inverters (add them at the loads with with_pv, such as with_pv = { kw = 5 } in a study file, "
            "or with pandapower.create_sgen)"
        )
    if (unrated := ~(np.isfinite(rating) & (rating > 0))).any():
        problems.append(f"sgen {name_some(ids[unrated])} has no rating (sn_mva); {remedy}")
    if (small := ~unrated & np.isnan(given) & (rating < devices.sgen_p_mw[rows] * (1 - 1e-6))).any():
        problems.append(f"sgen {name_some(ids[small])} has sn_mva below p_mw; {remedy}")
    least = _MIN_Q_SHARE * rating
    low = np.where(np.isnan(low), np.minimum(stored[:, 0], -least), low)
    low = np.where(np.isnan(low), -high, low)
    high = np.where(np.isnan(high), np.maximum(stored[:, 1], least), high)
    if code := selection.inverter_code:
        # The limits that were given, within the rating, and NaN for the others.
        low, high = np.maximum(low, -rating), np.minimum(high, rating)
        for k in np.flatnonzero(~unrated & ~np.isin(np.arange(len(rows)), list(curves))).tolist():
            curves[k] = capability(code, rating[k], low[k] / rating[k], high[k] / rating[k])
            low[k] = rating[k] * curves[k][-1, 1] if np.isnan(low[k]) else low[k]
            high[k] = rating[k] * curves[k][-1, 2] if np.isnan(high[k]) else high[k]
    low, high = np.fmax(low, -rating), np.fmin(high, rating)
    problem = "\n".join(problems) or None
    return Inverters(rows, ids, sgen.names[rows], devices.bus_rows[rows], rating, low, high, curves, problem, code)


def _capabilities(network: NetworkModel, rows: Ints, rating_mva: Floats) -> dict[int, Floats]:
    curves, stored = {}, network.stored_limits.capabilities
    for inverter, row in enumerate(rows.tolist()):
        if row not in stored:
            continue
        points = stored[row]
        if points is None or (points[:, 1] > 0).any() or (points[:, 2] < 0).any():
            raise InputError(
                f"the capability curve of sgen {network.devices.kinds['sgen'].ids[row]} must be in "
                "net.q_capability_curve_table, with a range around zero at each point"
            )
        shares = points / rating_mva[inverter]
        # A step becomes a very short ramp before it.
        shares[:-1, 0] -= 1e-9 * (np.diff(shares[:, 0]) == 0)
        curves[inverter] = shares
    return curves
