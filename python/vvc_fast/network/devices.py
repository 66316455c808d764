"""The elements whose power is an input, and the inverters among them.

Devices are the rows of `sgen`, `load` and `storage`, in that order. With D devices, channel d holds
the P of device d in MW and channel D + d its Q in Mvar, before `scaling` and with the table's sign.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.common.checks import float_array
from vvc_fast.exceptions import InputError, name_some
from vvc_fast.network.inspection import SHARE_COLUMNS

PerElement: TypeAlias = float | Mapping[Any, float] | pd.Series | None

SIGNS = {"sgen": 1.0, "load": -1.0, "storage": -1.0}


def locate(labels: Iterable[object], table: pd.DataFrame, kind: str, what: str) -> Ints:
    """The rows of `table` that `labels` name: by id, else by name, else by name in any letter case."""
    ids = {str(index): row for row, index in enumerate(table.index)}
    names: dict[str, list[int]] = {}
    folded: dict[str, list[int]] = {}
    for row, name in enumerate(table["name"]):
        if not pd.isna(name):
            names.setdefault(str(name).strip(), []).append(row)
            folded.setdefault(str(name).strip().casefold(), []).append(row)
    texts = [str(label).strip() for label in labels]
    by_id = [ids.get(text.removesuffix(".0")) for text in texts]
    by_name = [names.get(text) or folded.get(text.casefold(), []) for text in texts]
    # Names may be numbers too. One reading must serve all labels, or 1..N would be half of each.
    if None in by_id and all(by_name):
        by_id = [None] * len(texts)
    matches = [rows if row is None else [row] for row, rows in zip(by_id, by_name, strict=True)]
    if unknown := [repr(text) for text, rows in zip(texts, matches, strict=True) if not rows]:
        raise InputError(
            f"{what}: no {kind} has the id or name {name_some(unknown)}; the ids are {name_some(table.index) or 'none'}"
        )
    if shared := [repr(text) for text, rows in zip(texts, matches, strict=True) if len(rows) > 1]:
        raise InputError(f"{what}: more than one {kind} is named {name_some(shared)}; use ids")
    found = pd.Index([rows[0] for rows in matches], dtype=np.int64)
    if found.has_duplicates:
        raise InputError(f"{what}: {kind} {name_some(table.index[found[found.duplicated()]])} is given twice")
    return np.asarray(found, dtype=np.int64)


def select(labels: object, table: pd.DataFrame, kind: str, what: str) -> Ints:
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise InputError(f"{what} must be a list of {kind} ids or names, not {labels!r}")
    return np.sort(locate(labels, table, kind, what))


@dataclass(frozen=True)
class Devices:
    tables: dict[str, pd.DataFrame]
    bus_rows: Ints
    scaling: Floats
    """Zero for an element that is out of service."""
    signs: Floats
    defaults: Floats
    """The net's own value of every channel."""
    shares: Floats
    """(devices, 4): the constant-current share of P and Q, then the constant-impedance share."""

    @classmethod
    def of(cls, net: Any) -> "Devices":
        tables = {kind: net[kind] for kind in SIGNS}

        def column(name: str) -> Floats:
            parts = [table.reindex(columns=[name])[name].to_numpy(float, na_value=np.nan) for table in tables.values()]
            return np.asarray(np.nan_to_num(np.concatenate(parts), posinf=0, neginf=0))

        signs = np.concatenate([np.full(len(table), SIGNS[kind]) for kind, table in tables.items()])
        is_load = np.concatenate([np.full(len(table), kind == "load") for kind, table in tables.items()])
        return cls(
            tables=tables,
            bus_rows=net.bus.index.get_indexer(column("bus").astype(np.int64)),
            scaling=column("scaling") * column("in_service"),
            signs=signs,
            defaults=np.concatenate([column("p_mw"), column("q_mvar")]),
            shares=np.column_stack([column(name) * is_load / 100 for name in SHARE_COLUMNS]),
        )

    def __len__(self) -> int:
        return len(self.signs)

    def channels(self, kind: str, quantity: str = "p") -> slice:
        first = len(self) if quantity == "q" else 0
        for name, table in self.tables.items():
            if name == kind:
                break
            first += len(table)
        return slice(first, first + len(self.tables[kind]))


@dataclass(frozen=True)
class Inverters:
    rows: Ints
    """Rows of `net.sgen`, which are also their device numbers."""
    ids: pd.Index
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


def _per_sgen(name: str, given: PerElement, sgen: pd.DataFrame) -> Floats:
    """A value for each sgen, NaN where none is given."""
    values = np.full(len(sgen), np.nan)
    if isinstance(given, Mapping | pd.Series):
        items = dict(given.items())
        values[locate(items, sgen, "sgen", name)] = float_array(name, list(items.values()))
    elif given is not None:
        array = float_array(name, given)
        if isinstance(given, bool) or array.shape not in ((), values.shape) or np.isnan(array).any():
            raise InputError(
                f"{name} must be a number, a number for each of the {len(sgen)} sgens, or a mapping from ids"
            )
        values[:] = array
    return values


def placeholders(sgen: pd.DataFrame, ratings_mva: PerElement) -> Bools:
    """Sgens with zero for both power and rating, as SimBench keeps a plant that is gone."""
    listed = sgen.reindex(columns=["p_mw", "sn_mva"])
    return np.asarray(listed.eq(0).all(axis=1) & np.isnan(_per_sgen("ratings_mva", ratings_mva, sgen)), bool)


def choose_inverters(
    sgen: pd.DataFrame, rows: Ints, ratings_mva: PerElement, q_min_mvar: PerElement, q_max_mvar: PerElement
) -> Inverters:
    chosen = sgen.iloc[rows]
    given = _per_sgen("ratings_mva", ratings_mva, sgen)[rows]
    listed = pd.to_numeric(chosen.reindex(columns=["sn_mva"])["sn_mva"], errors="coerce").to_numpy(float)
    rating = np.where(np.isnan(given), listed, given)
    high = _per_sgen("q_max_mvar", q_max_mvar, sgen)[rows]
    low = _per_sgen("q_min_mvar", q_min_mvar, sgen)[rows]
    for name, wrong in (
        ("ratings_mva must be positive and finite", (given <= 0) | np.isinf(given)),
        ("q_max_mvar must be positive", high <= 0),
        ("q_min_mvar must be negative", low >= 0),
    ):
        if wrong.any():
            raise InputError(f"{name}, and is not for sgen {name_some(chosen.index[wrong])}")
    remedy = "set sgen.sn_mva, give ratings_mva, or pick other sgens with inverters"
    problems = []
    if not len(chosen):
        problems.append(
            "there is no inverter to control: the network needs an sgen that is in service, supplied and "
            "named in inverters (add one with pandapower.create_sgen)"
        )
    if (unrated := ~(np.isfinite(rating) & (rating > 0))).any():
        problems.append(f"sgen {name_some(chosen.index[unrated])} has no rating (sn_mva); {remedy}")
    if (small := ~unrated & np.isnan(given) & (rating < chosen["p_mw"].to_numpy(float) * (1 - 1e-6))).any():
        problems.append(f"sgen {name_some(chosen.index[small])} has sn_mva below p_mw; {remedy}")
    high = np.fmin(high, rating)
    low = np.fmax(np.where(np.isnan(low), -high, low), -rating)
    return Inverters(rows, chosen.index, rating, low, high, "\n".join(problems) or None)
