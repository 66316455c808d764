"""Plain values and tables out of pandapower's tagged JSON.

A tag is only ever compared with fixed names, and text is only ever parsed as JSON: never looked up as a
module, and never handed to a pandas reader, which would take it for a path or a URL.
"""

import contextlib
import json
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vvc_fast.exceptions import InputError

IGNORED = object()

_NUMPY_DTYPE = re.compile(r"u?int(8|16|32|64)|float(32|64)|bool")
_PLAIN_DTYPE = re.compile(rf"{_NUMPY_DTYPE.pattern}|boolean|string|category", re.I)
_CURVE_MODULE = "pandapower.control.util.characteristic"
_CURVE_CLASSES = ("Characteristic", "SplineCharacteristic", "LogSplineCharacteristic")
_CURVE_OPTIONS = ("kind", "bounds_error", "fill_value", "extrapolate", "assume_sorted")
TAP_CONTROLLERS = ("DiscreteTapControl", "ContinuousTapControl", "DiscreteShuntController")


@dataclass(frozen=True)
class StoredController:
    """One of `TAP_CONTROLLERS`, as its name and its attributes."""

    name: str
    fields: dict[str, Any]


class Decoder:
    """Decodes tagged values, and counts the objects that it leaves out."""

    def __init__(self) -> None:
        self.ignored: Counter[str] = Counter()

    def value(self, stored: Any, where: str) -> Any:
        """Return the plain form of a stored value, or `IGNORED`."""
        if isinstance(stored, list):
            items = (self.value(item, where) for item in stored)
            return [None if item is IGNORED else item for item in items]
        if not isinstance(stored, dict):
            return stored
        if "_module" not in stored and "_class" not in stored:
            entries = {key: self.value(item, where) for key, item in stored.items()}
            return {key: item for key, item in entries.items() if item is not IGNORED}
        module, name = str(stored.get("_module")), str(stored.get("_class"))
        decoded = self._tagged(module, name, stored, where)
        if decoded is IGNORED:
            self.ignored[f"{name[:60]} in net.{where}"] += 1
        return decoded

    def table(self, table: pd.DataFrame, dtypes: Mapping[str, str], where: str) -> pd.DataFrame:
        """Decode the cells of a table of Python objects and restore its column types."""
        if table.columns.has_duplicates:
            raise InputError(f"net.{where} has several columns of one name.")
        columns = {}
        is_element = where == "bus" or any(str(label).endswith("bus") for label in table.columns)
        holds_plain_data = np.ones(len(table), dtype=np.bool_)
        for label, cells in zip(table.columns, table.to_numpy(dtype=object).T, strict=True):
            if {dict, list} & set(map(type, cells)):
                decoded = [self.value(cell, where) for cell in cells]
                is_plain = [cell is not IGNORED for cell in decoded]
                # Such a row only exists to hold the object; an element, which has a bus, must stay.
                if label in ("object", "controller") and not is_element:
                    holds_plain_data &= is_plain
                elif not all(is_plain) and _PLAIN_DTYPE.fullmatch(str(dtypes.get(label))):
                    raise InputError(f"net.{where}.{label} holds an object where a value belongs.")
                if label == "geo":
                    decoded = [json.dumps(cell) if isinstance(cell, dict) else cell for cell in decoded]
                cells = np.fromiter((None if cell is IGNORED else cell for cell in decoded), object)
            columns[label] = _with_dtype(cells, str(dtypes.get(label)), f"{where}.{label}")
        table = pd.DataFrame(columns, index=table.index)
        return table if holds_plain_data.all() else table[holds_plain_data].copy()

    def _tagged(self, module: str, name: str, stored: dict[str, Any], where: str) -> Any:
        payload: Any = stored.get("_object")
        package = module.partition(".")[0]
        if (package, name) in (("pandas", "DataFrame"), ("geopandas", "GeoDataFrame")):
            return self._frame(stored, where)
        if package == "numpy" and name in ("bool", "bool_"):
            return payload in (True, "true")
        if package == "numpy" and re.fullmatch(r"(u?int|float)\d*|u?intc|u?longlong", name):
            return float(payload) if name.startswith("float") else int(payload)
        if isinstance(payload, list):
            if (package, name) == ("numpy", "array"):
                return np.array(self.value(payload, where))
            if (package, name) == ("builtins", "tuple"):
                return tuple(self.value(payload, where))
            if (package == "builtins" and name.endswith("set")) or (package == "pandas" and "Index" in name):
                return self.value(payload, where)
        if where == "controller" and module.startswith("pandapower.control.") and name in TAP_CONTROLLERS:
            # Early releases keep the attributes under another key, with the whole net among them.
            fields = _parsed(stored.get("_object", stored.get("_state")), where)
            return StoredController(name, Decoder().value({k: v for k, v in fields.items() if k != "net"}, where))
        if module == _CURVE_MODULE and name in _CURVE_CLASSES:
            return self._curve(name, self.value(_parsed(payload, where), where))
        return IGNORED

    def _frame(self, stored: dict[str, Any], where: str) -> Any:
        if stored.get("is_multiindex") or stored.get("is_multicolumn"):
            return IGNORED  # no table of the power flow has several levels
        body = _parsed(stored.get("_object"), where)
        if stored["_class"] == "GeoDataFrame":
            table = _feature_table(body["features"])
        elif stored.get("orient", "columns") == "split":
            table = pd.DataFrame(body["data"], index=body["index"], columns=body["columns"], dtype=object)
        else:
            table = pd.DataFrame(body, dtype=object)
        if stored.get("orient") != "split" or len(table) == 0:
            table = with_integer_index(table)
        dtypes = stored.get("dtype")
        table = self.table(table, dtypes if isinstance(dtypes, dict) else {}, where)
        index_name = stored.get("index_name")
        return table.rename_axis(index_name if isinstance(index_name, str) else None)

    def _curve(self, name: str, fields: dict[str, Any]) -> Any:
        """Build a curve anew from its points. In pandapower 2, tap-dependent impedances are such curves."""
        from pandapower.control.util import characteristic

        if name == "LogSplineCharacteristic":
            x, y = (10 ** np.array(fields[key], dtype=float) for key in ("_x_vals", "_y_vals"))
        else:
            x, y = (np.array(fields[key], dtype=float) for key in ("x_vals", "y_vals"))
        if name == "Characteristic":
            curve = characteristic.Characteristic({}, x, y)
        else:
            given = fields | fields.get("kwargs", {})
            options = {key: given[key] for key in _CURVE_OPTIONS if key in given}
            is_log = name == "LogSplineCharacteristic"
            spline = characteristic.LogSplineCharacteristic if is_log else characteristic.SplineCharacteristic
            curve = spline({}, x, y, interpolator_kind=fields.get("interpolator_kind", "interp1d"), **options)
        curve.index = fields.get("index")
        return curve


def with_integer_index(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with integer row labels, unless they are names."""
    with contextlib.suppress(TypeError, ValueError):
        return table.set_axis(table.index.astype(np.int64))
    return table


def _parsed(payload: Any, where: str) -> dict[str, Any]:
    with contextlib.suppress(ValueError):
        body = json.loads(payload) if isinstance(payload, str) else payload
        if isinstance(body, dict):
            return body
    raise InputError(f"net.{where} is not stored as plain data. Links to other files are not followed.")


def _feature_table(features: list[dict[str, Any]]) -> pd.DataFrame:
    rows = {}
    for feature in features:
        geometry = feature.get("geometry") or {}
        shape = {}
        if geometry.get("type") == "Point":
            shape = dict(zip("xy", geometry["coordinates"], strict=False))
        elif geometry.get("type") == "LineString":
            shape = {"coords": geometry["coordinates"]}
        rows[feature["id"]] = shape | {k: v for k, v in feature["properties"].items() if v is not None}
    return pd.DataFrame(list(rows.values()), index=list(rows), dtype=object)


def _with_dtype(cells: NDArray[np.object_], dtype: str, where: str) -> Any:
    """Return an array of the stored type. Arrays, not Series: a network has some 700 columns."""
    is_empty = pd.isna(cells)
    cells = np.where(is_empty, np.array(None), cells)
    if dtype in ("object", "str"):
        return pd.Index(cells, dtype=object)
    if dtype.startswith("datetime64"):
        return pd.to_datetime(cells, unit="ms" if pd.api.types.infer_dtype(cells) == "integer" else None)
    if not _PLAIN_DTYPE.fullmatch(dtype):
        return pd.Index(cells, dtype=object).infer_objects()
    # After an edit by hand, a cast could turn "false" into True or 1.5 into 1 without a word.
    if dtype.startswith("bool") and any(
        cell not in (True, False) for cell in (cells if dtype == "bool" else cells[~is_empty])
    ):
        raise InputError(f"net.{where} holds values other than true and false.")
    try:
        if "int" in dtype.lower():
            numbers = cells.astype(float)
            if (dtype.islower() and is_empty.any()) or (numbers[~is_empty] % 1 != 0).any():
                return numbers
        return cells.astype(dtype) if _NUMPY_DTYPE.fullmatch(dtype) else pd.array(cells, dtype=dtype)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"net.{where} must hold numbers ({error}).") from None
