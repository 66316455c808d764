"""The profiles that a SimBench net carries in `net.profiles`."""

from dataclasses import replace
from typing import Any

import pandas as pd

from vvc_fast.exceptions import InputError, name_some, warn
from vvc_fast.profiles.series import Series, checked_series


def _times(tables: dict[str, pd.DataFrame]) -> pd.DatetimeIndex:
    """The stamps are German local time and repeat an hour in autumn, so the rows are counted instead."""
    stamps = tables["load"]["time"]
    if len(stamps) > 1 and all(len(table) == len(stamps) for table in tables.values() if table.shape[1] > 1):
        first, second, last = (pd.to_datetime(stamp, format="%d.%m.%Y %H:%M") for stamp in stamps.iloc[[0, 1, -1]])
        start = first.tz_localize("Europe/Berlin", ambiguous=True)
        index = pd.date_range(start, periods=len(stamps), freq=second - first)
        if index[-1].tz_localize(None) == last:
            return index
    raise InputError(
        "the tables of net.profiles must have the same, evenly spaced rows; "
        "leave them whole and pick a part with Profiles.between"
    )


def simbench_series(net: Any) -> dict[tuple[str, str], Series]:
    tables = net.get("profiles") if isinstance(net, dict) else None
    if not isinstance(tables, dict) or "load" not in tables:
        raise InputError("this net has no SimBench profiles (net.profiles); get one from simbench.get_simbench_net")
    if len(net.gen):
        warn(f"gen {name_some(net.gen.index)} keeps its own p_mw; only sgens, loads and storage follow profiles")
    index = _times(tables)
    sources = {
        ("sgen", "p"): (("renewables", "powerplants"), ""),
        ("load", "p"): (("load",), "_pload"),
        ("load", "q"): (("load",), "_qload"),
        ("storage", "p"): (("storage",), ""),
    }
    series = {}
    for (kind, quantity), (names, suffix) in sources.items():
        profiles = net[kind]["profile"].dropna() if "profile" in net[kind] else pd.Series()
        column_of = {element: f"{profile}{suffix}" for element, profile in profiles.items()}
        if not column_of:
            continue
        columns = {label: tables[name][label].to_numpy() for name in names if name in tables for label in tables[name]}
        sun = next((label for label in columns if label.startswith("PV")), None) if kind == "sgen" else None
        wanted = sorted({*column_of.values(), *([sun] if sun else [])})
        if unknown := [label for label in wanted if label not in columns]:
            raise InputError(f"{kind}.profile names {name_some(unknown)}, which net.profiles does not hold")
        frame = pd.DataFrame({label: columns[label] for label in wanted}, index)
        checked = checked_series(f"the SimBench {kind} profile", frame, relative=True)
        series[kind, quantity] = replace(checked, column_of=column_of, added_column=sun)
    return series
