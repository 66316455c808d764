"""The public face of a set of time series."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import pandas as pd

from vvc_fast.common import checks
from vvc_fast.common.clock import Moment, on_clock_of, parse_moment, show
from vvc_fast.common.storage import PathLike
from vvc_fast.exceptions import InputError, counted
from vvc_fast.network.opendss.elements import MODES
from vvc_fast.profiles.opendss import opendss_series
from vvc_fast.profiles.series import SOURCE_VOLTAGE, Series, checked_series, common_span, on_one_clock
from vvc_fast.profiles.simbench import simbench_series

_OPENDSS_START = "2025-01-01"

_Table: TypeAlias = pd.DataFrame | pd.Series | None


@dataclass(frozen=True)
class Tables:
    """The inside of `Profiles`, for the other packages."""

    series: dict[tuple[str, str], Series]
    """By kind of element and quantity, such as ("load", "q")."""
    power_factor: float | None
    start: pd.Timestamp
    end: pd.Timestamp
    gaps: tuple[tuple[pd.Timestamp, pd.Timestamp], ...] = ()
    """Spans that are not to be learned from."""

    @classmethod
    def on_one_clock(cls, series: dict[tuple[str, str], Series], power_factor: float | None) -> "Tables":
        if not series:
            raise InputError("the profiles need at least one table, such as sgen_p_mw or load_p_mw")
        aligned = on_one_clock(list(series.values()))
        return cls(dict(zip(series, aligned, strict=True)), power_factor, *common_span(aligned))


class Profiles:
    """Power over time, in pandapower's units and signs.

    Each table has a time index, and a row holds until the next; steps may differ between tables.
    One column serves all elements; several are matched by id or name. The span is the one that
    all tables cover.

    Parameters
    ----------
    sgen_p_mw, load_p_mw, load_q_mvar, storage_p_mw
        Before ``scaling``. For an inverter, P is the power available.
    sgen_p_pu, load_p_pu, load_q_pu, storage_p_pu
        Instead of the above: factors on each element's own ``p_mw`` or ``q_mvar``.
    load_power_factor
        Lagging, instead of a table of Q. With neither, each load keeps its own ratio of Q to P.
    source_vm_pu
        The voltage of the ext_grids. A change of their ``vm_pu`` adds its step to it.
    interpolate
        The tables that run straight from each row to the next, such as ``["sgen_p"]``, or True for all.
        Held rows of a minute or more turn a cloud's edge into a step, which trips inverters.

    Examples
    --------
    >>> import pandas as pd
    >>> import vvc_fast as vvc
    >>> sun = pd.Series([0.2, 0.9, 0.6], pd.date_range("2025-06-21 10:00", periods=3, freq="1h"))
    >>> vvc.Profiles(sgen_p_pu=sun, interpolate=True).between("11:00").end
    Timestamp('2025-06-21 13:00:00')
    """

    def __init__(
        self,
        *,
        sgen_p_mw: _Table = None,
        load_p_mw: _Table = None,
        load_q_mvar: _Table = None,
        storage_p_mw: _Table = None,
        sgen_p_pu: _Table = None,
        load_p_pu: _Table = None,
        load_q_pu: _Table = None,
        storage_p_pu: _Table = None,
        load_power_factor: float | None = None,
        source_vm_pu: _Table = None,
        interpolate: bool | Iterable[str] = False,
    ) -> None:
        given = {
            "sgen_p_mw": sgen_p_mw,
            "load_p_mw": load_p_mw,
            "load_q_mvar": load_q_mvar,
            "storage_p_mw": storage_p_mw,
            "sgen_p_pu": sgen_p_pu,
            "load_p_pu": load_p_pu,
            "load_q_pu": load_q_pu,
            "storage_p_pu": storage_p_pu,
        }
        series: dict[tuple[str, str], Series] = {}
        for name, table in given.items():
            if table is not None:
                kind, quantity, unit = name.split("_")
                if (kind, quantity) in series:
                    raise InputError(f"give {series[kind, quantity].name} or {name}, not both")
                series[kind, quantity] = checked_series(name, table, relative=unit == "pu")
        if source_vm_pu is not None:
            series[SOURCE_VOLTAGE] = checked_series("source_vm_pu", source_vm_pu, relative=False)
        if load_power_factor is not None:
            load_power_factor = checks.number("load_power_factor", load_power_factor, above=0, at_most=1)
            if ("load", "q") in series:
                raise InputError(f"give {series['load', 'q'].name} or load_power_factor, not both")
        self._tables = Tables.on_one_clock(_interpolating(series, interpolate), load_power_factor)

    @classmethod
    def from_simbench(cls, net: Any, *, interpolate: bool | Iterable[str] = False) -> "Profiles":
        """The year of 15-minute profiles in a SimBench net. Pick days with `between`.

        Parameters
        ----------
        net
            From ``simbench.get_simbench_net``.
        interpolate
            As in `Profiles`.

        Returns
        -------
        Profiles
        """
        return profiles_from(Tables.on_one_clock(_interpolating(simbench_series(net), interpolate), None))

    @classmethod
    def from_opendss(
        cls,
        path: PathLike,
        *,
        mode: str | None = None,
        start: Moment = _OPENDSS_START,
        interpolate: bool | Iterable[str] = False,
    ) -> "Profiles":
        """The time series of an OpenDSS file's loads, PVSystems, generators, storage and sources.

        Parameters
        ----------
        path
            The master file.
        mode
            "daily", "yearly" or "duty"; by default the first of those that the file uses.
        start
            The date and time at which the shapes begin.
        interpolate
            As in `Profiles`.

        Returns
        -------
        Profiles
            As long as the longest shape. Shorter ones repeat.
        """
        first = parse_moment("start", start)
        if not isinstance(first, pd.Timestamp):
            raise InputError(f"start must have a date, not {start!r}")
        return with_opendss_shapes(None, path, mode, interpolate, first)

    @property
    def start(self) -> pd.Timestamp:
        return self._tables.start

    @property
    def end(self) -> pd.Timestamp:
        """When the last row stops holding."""
        return self._tables.end

    def between(self, start: Moment | None = None, end: Moment | None = None) -> "Profiles":
        """The part from `start` up to `end`.

        Parameters
        ----------
        start, end
            A date and time, or a time of day on the first day. The profiles' own start and end by default.

        Returns
        -------
        Profiles
        """
        first = self.start if start is None else on_clock_of(self.start, parse_moment("start", start))
        last = self.end if end is None else on_clock_of(first, parse_moment("end", end))
        if not self.start <= first < last <= self.end:
            raise InputError(
                f"{show(first)} to {show(last)} is not a part of the profiles, which run from "
                f"{show(self.start)} to {show(self.end)}"
            )
        return profiles_from(replace(self._tables, start=first, end=last))

    def __repr__(self) -> str:
        tables = ", ".join(
            f"{one.name} ({counted('column', one.frame.shape[1])})" for one in self._tables.series.values()
        )
        return f"Profiles from {show(self.start)} to {show(self.end)}: {tables}"


def _interpolating(series: dict[tuple[str, str], Series], wanted: object) -> dict[tuple[str, str], Series]:
    keys = {"source_vm" if key == SOURCE_VOLTAGE else "_".join(key): key for key in series}
    if isinstance(wanted, str) or not isinstance(wanted, Iterable):
        wanted = [wanted] if isinstance(wanted, str) else list(keys) * checks.flag("interpolate", wanted)
    names = (re.sub("_(mw|mvar|pu)$", "", str(name)) for name in wanted)
    chosen = {keys[checks.choice("each table in interpolate", name, keys)] for name in names}
    return {key: replace(one, interpolate=key in chosen) for key, one in series.items()}


def with_opendss_shapes(
    own: Tables | None, path: PathLike, mode: str | None, interpolate: object, start: Moment = _OPENDSS_START
) -> Profiles:
    """The shapes of a file. A user's `own` tables replace those of their kind, and give the others their dates."""
    mode = None if mode is None else checks.choice("mode", mode, MODES)
    if own is None:
        shapes = opendss_series(path, mode, pd.Timestamp(start))
    else:
        shapes = opendss_series(path, mode, own.start, own.end, without={kind for kind, _ in own.series})
    return profiles_from(Tables.on_one_clock(_interpolating(shapes, interpolate) | (own.series if own else {}), None))


def tables_of(profiles: object, name: str = "profiles") -> Tables:
    return checks.instance(name, profiles, Profiles, "a Profiles object")._tables  # noqa: SLF001


def profiles_from(tables: Tables) -> Profiles:
    profiles = Profiles.__new__(Profiles)
    profiles._tables = tables  # noqa: SLF001
    return profiles
