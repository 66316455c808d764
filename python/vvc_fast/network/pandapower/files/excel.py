"""The entries of a network saved by `pandapower.to_excel`."""

import contextlib
import io
import json
import warnings
from collections import defaultdict
from typing import Any

import pandas as pd

from vvc_fast.exceptions import InputError
from vvc_fast.network.pandapower.files.values import Decoder, with_integer_index
from vvc_fast.network.pandapower.files.version import require_known_format

_JSON_COLUMNS = ("object", "controller", "recycle", "geo", "q_max_characteristic", "q_min_characteristic")


def read_excel_items(content: bytes, decoder: Decoder) -> dict[str, Any]:
    """Return the network's tables and values by name."""
    from pandapower.std_types import basic_std_types

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, not values
        # Read as objects, a bus named "NA" or "007" keeps its name.
        sheets = pd.read_excel(io.BytesIO(content), sheet_name=None, dtype=object, na_filter=False, engine="openpyxl")
    if "bus" not in sheets or "parameters" not in sheets:
        raise InputError("this workbook was not saved by `pandapower.to_excel`: it lacks bus or parameters.")
    tables = {name: _tidy(sheet) for name, sheet in sheets.items() if sheet.shape[1]}

    parameters = tables.pop("parameters")
    items = _entries(parameters["parameter"] if "parameter" in parameters else parameters.iloc[0])
    require_known_format(items)
    dtypes: dict[str, dict[str, str]] = defaultdict(dict)
    if "dtypes" in tables:
        for element, column, dtype in tables.pop("dtypes")[["element", "column", "dtype"]].to_numpy():
            dtypes[element][column] = dtype

    items["std_types"] = basic_std_types()
    for name, table in tables.items():
        if name.endswith("_std_types"):
            types = {label: _entries(row) for label, row in table.iterrows()}
            items["std_types"][name.removesuffix("_std_types")] = decoder.value(types, "std_types")
        elif name.endswith("_profiles"):
            items.setdefault("profiles", {})[name.removesuffix("_profiles")] = decoder.table(table, {}, name)
        elif name == "user_pf_options":
            items[name] = decoder.value(_entries(table.iloc[0]), name)
        else:
            items[name] = decoder.table(_unpack_cells(name, table), dtypes[name], name)
    return items


def _tidy(sheet: pd.DataFrame) -> pd.DataFrame:
    sheet = sheet.where(sheet != "", None).dropna(how="all")
    table = sheet.iloc[:, 1:].set_axis(pd.Index(sheet.iloc[:, 0].tolist()))
    return table if len(table) else with_integer_index(table)


def _entries(row: pd.Series) -> dict[str, Any]:
    """Return the filled cells of a row. Lists, as in the types of fuses, are stored as text."""
    return {
        str(key): _from_json(cell) if str(cell).startswith("[") and key != "name" else cell
        for key, cell in row.dropna().items()
    }


def _unpack_cells(name: str, table: pd.DataFrame) -> pd.DataFrame:
    if name == "line_geodata":  # a line's points are spread over the columns x0, y0, x1, y1 and so on
        points = table.filter(regex=r"^[xy]\d+$")
        coords = [row.dropna().to_numpy().reshape(-1, 2).tolist() for _, row in points.iterrows()]
        return pd.DataFrame({"coords": pd.Series(coords, table.index, dtype=object)})
    if name == "bus_geodata":
        return table[["x", "y"]].assign(coords=None)
    unpacked = {
        column: pd.Series([_from_json(cell) for cell in table[column]], table.index, dtype=object)
        for column in _JSON_COLUMNS
        if column in table
    }
    return table.assign(**unpacked)


def _from_json(cell: object) -> Any:
    if isinstance(cell, str):
        with contextlib.suppress(ValueError):
            return json.loads(cell)
    return cell
