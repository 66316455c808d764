"""Opening a saved pandapower network without running anything from it.

pandapower's own loaders import the modules that a file names. Here the file is parsed into plain tables
and values, and pandapower only converts those to its current format.
"""

import inspect
import math
import numbers
import os
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from vvc_fast.common.file_system import cause_of
from vvc_fast.exceptions import InputError, name_some, warn
from vvc_fast.network.pandapower.files.excel import read_excel_items
from vvc_fast.network.pandapower.files.json_text import read_json_items
from vvc_fast.network.pandapower.files.values import IGNORED, Decoder

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
# Protocols 2 and later, then the ways in which a pickle of protocol 0 or 1 begins.
_PICKLE_START = re.compile(rb"\x80[\x02-\x05]|\(dp\d|\}q\x00|c[\w.]+\r?\n\w+\r?\n[(pq)]")
_OTHER_FORMATS = (b"SQLite format 3", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_RESAVE = "Open it with pandapower and save it with `pandapower.to_json`."


def read_network(path: str | os.PathLike[str]) -> "pandapowerNet":
    """Read a network saved by `pandapower.to_json` or `pandapower.to_excel`.

    No code from the file is run, and no module that it names is imported.

    Parameters
    ----------
    path : str or path-like
        A local JSON or xlsx file from pandapower 1.6 or later.

    Returns
    -------
    pandapowerNet
        The network, in the format of the installed pandapower.

    Raises
    ------
    InputError
        If the file is missing, damaged, a pickle, not a network, or needs a newer pandapower.

    Warns
    -----
    VvcWarning
        Once, if the file holds other objects than tap and shunt controllers, which are kept as data.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"`path` must be the path of a file, not a {type(path).__name__}.")
    decoder = Decoder()
    try:
        net = _build_net(_read_items(Path(path), decoder))
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from error.__cause__
    except Exception as error:  # pandas, openpyxl and pandapower raise all sorts on damaged tables
        raise InputError(
            f"{os.fspath(path)}: the network is damaged or incomplete ({type(error).__name__}: {error})."
        ) from error
    if decoder.ignored:
        listed = name_some(f"{count} {what}" for what, count in decoder.ignored.items())
        warn(
            f"{os.fspath(path)}: stored controllers and other objects are ignored ({listed}). "
            "What they would set stays as it was saved."
        )
    return net


def _read_items(path: Path, decoder: Decoder) -> dict[str, Any]:
    refusal = InputError(f"pickle files are refused, because opening one can run any code. {_RESAVE}")
    if path.suffix.lower() in _PICKLE_SUFFIXES:
        raise refusal
    try:
        content = path.expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"the file cannot be opened ({cause_of(error)}).") from None
    if _PICKLE_START.match(content):
        raise refusal
    if content.startswith(_OTHER_FORMATS):
        raise InputError("this is neither JSON nor xlsx. Save the network with `pandapower.to_json`.")
    if content.startswith(b"PK\x03\x04"):
        return read_excel_items(content, decoder)
    return read_json_items(content, decoder)


def _build_net(items: dict[str, Any]) -> "pandapowerNet":
    from pandapower.convert_format import convert_format
    from pandapower.create import create_empty_network

    if not isinstance(items.get("bus"), pd.DataFrame):
        raise InputError("this is not a network from pandapower 1.6 or later: it has no bus table.")
    net = create_empty_network()
    for key, value in items.items():
        if isinstance(net.get(key), pd.DataFrame) and not isinstance(value, pd.DataFrame):
            raise InputError(f"net.{key} is not a plain table.")
        if value is IGNORED and key in net:
            raise InputError(f"net.{key} is not a plain value.")
        # Private entries are the solver's working state, which pandapower itself never saves.
        if value is not IGNORED and not key.startswith("_"):
            net[key] = value

    # pandapower would try to convert the controllers too, which are only data here.
    controllers, net["controller"] = net["controller"], net["controller"].iloc[:0]
    # A bad coordinate is no reason to refuse a network; early versions of pandapower 3 never do.
    can_drop = "drop_invalid_geodata" in inspect.signature(convert_format).parameters
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # deprecations inside pandapower, which the user cannot act on
        convert_format(net, **({"drop_invalid_geodata": True} if can_drop else {}))
    if len(controllers):
        net["controller"] = controllers
    _require_base_values(net)
    _require_tap_curves(net)
    return net


def _require_base_values(net: "pandapowerNet") -> None:
    for key in ("f_hz", "sn_mva"):
        if not isinstance(net[key], numbers.Real) or not 0 < float(net[key]) < math.inf:
            raise InputError(f"net.{key} must be a positive number, not {net[key]!r}.")


def _require_tap_curves(net: "pandapowerNet") -> None:
    """Refuse a transformer whose impedance depends on an object that was ignored."""
    available = net["characteristic"].index if "characteristic" in net else []
    for element in ("trafo", "trafo3w"):
        if "tap_dependent_impedance" not in net[element]:
            continue
        dependent = net[element][net[element]["tap_dependent_impedance"].isin([True])]
        curves = dependent.filter(regex="^vk.*_characteristic$")
        lacking = curves.index[(curves.notna() & ~curves.isin(available)).any(axis=1)]
        if len(lacking):
            raise InputError(
                f"the impedance of {element} {name_some(lacking)} depends on a characteristic that is "
                "missing or not one of pandapower's own. Use `net.trafo_characteristic_table` instead."
            )
