"""Reads one table of a study file: its files, columns and unit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from vvc_fast.exceptions import InputError, warn
from vvc_fast.profiles.reading.options import ReaderOptions
from vvc_fast.profiles.reading.pipeline import read_files
from vvc_fast.study import schema
from vvc_fast.study.toml_file import path_in

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0}
_SHARES = {"pu": 1.0, "p.u.": 1.0, "%": 0.01}
# In pu of the irradiance at which modules are rated, 1000 W/m2. The last two are sums over each row.
_IRRADIANCES = {"w/m2": 1e-3, "kw/m2": 1.0, "wh/m2": 1e-3, "j/cm2": 1e-3 * 10_000 / 3600}
_UNIT_IN_LABEL = re.compile(r"(?:[\[(_]|\b(?=[km]))([km]?(?:w|var)h?)(/m\^?[2²])?(?:[\])]|$)", re.I)


@dataclass(frozen=True)
class _Unit:
    name: str
    factor: float
    """To MW, Mvar or pu."""
    is_absolute: bool
    is_energy: bool


def _files(folder: Path, names: str | list[str]) -> list[Path]:
    found = []
    for name in [names] if isinstance(names, str) else names:
        path = path_in(folder, name)
        matches = list(path.parent.glob(path.name)) if "*" in path.name else [path]
        # While a workbook is open, Excel keeps a hidden file beside it.
        matches = [one for one in matches if one == path or not one.name.startswith("~$")]
        if not matches:
            raise InputError(f"no file matches {path}")
        # Natural order, so that home_2 comes before home_10.
        found += sorted(matches, key=lambda one: re.sub(r"\d+", lambda digits: digits[0].zfill(12), one.name))
    if not found:
        raise InputError("file is an empty list")
    return found


def _unit(key: str, written: str) -> _Unit:
    name = re.sub(r"\^?[2²]$", "2", written.strip().lower())
    is_active = key.endswith("_p")
    if absolute := re.fullmatch(f"([km]?){'w' if is_active else 'var'}(h?)", name):
        return _Unit(name, _PREFIXES[absolute[1]], is_absolute=True, is_energy=bool(absolute[2]))
    if name in _SHARES:
        return _Unit(name, _SHARES[name], is_absolute=False, is_energy=False)
    if name in _IRRADIANCES and key == "sgen_p":
        return _Unit(name, _IRRADIANCES[name], is_absolute=False, is_energy=not name.endswith("w/m2"))
    usual = "W, kW, MW, or Wh, kWh, MWh" if is_active else "var, kvar, Mvar, or varh, kvarh, Mvarh"
    sun = ", or W/m2 for irradiance" if key == "sgen_p" else ""
    raise InputError(f"unit must be pu, %, {usual} for the energy of each row{sun}, not {written!r}")


def _warn_of_other_unit(key: str, frame: pd.DataFrame, unit: _Unit, written: str) -> None:
    is_hourly = len(frame) > 1 and frame.index.to_series().diff().median() == pd.Timedelta("1h")
    for label in frame.columns:
        if found := _UNIT_IN_LABEL.search(label):
            stated, given = found[1].lower() + ("/m2" if found[2] else ""), unit.name
            if stated != given and not (is_hourly and stated.replace("h", "") == given.replace("h", "")):
                warn(f"{key}: unit is {written!r}, but the label {label!r} names another; check unit and columns")
                return


def load_series(
    key: str, section: schema.Series, folder: Path, all_ids: Mapping[str, pd.Index] | None
) -> tuple[str, pd.DataFrame]:
    """The argument of `Profiles` that a key such as "load_p" stands for, and its table."""
    kind, quantity = key.split("_")
    unit, options = _unit(key, section.unit), ReaderOptions.of(**section.given(schema.READER_OPTIONS))
    if options.counter and not unit.is_energy:
        raise InputError(f"a counter adds up energy, so unit must be one like kWh, not {section.unit!r}")
    frame = read_files(_files(folder, section.file), options, per_hour=unit.is_energy)
    attributes = frame.attrs
    if section.scale == 1 and unit.name not in _SHARES:
        _warn_of_other_unit(key, frame, unit, section.unit)
    if unit.name in _IRRADIANCES:
        warn(
            f"{key}: irradiance is converted in proportion, with {section.scale:g} times each sgen's p_mw "
            "at 1000 W/m2; tilt, temperature and losses are not modelled, and scale can allow for them"
        )
    if section.in_order and all_ids is not None:
        ids = all_ids[kind]
        if frame.shape[1] < len(ids):
            raise InputError(
                f"in_order needs a column for each of the {len(ids)} {kind}s, and there are {frame.shape[1]}"
            )
        if frame.shape[1] > len(ids):
            warn(f"{key}: only the first {len(ids)} of {frame.shape[1]} columns are used, one for each {kind}")
        frame = frame.iloc[:, : len(ids)].set_axis(ids, axis=1)
    frame = frame * (section.scale * unit.factor)
    frame.attrs = attributes
    return f"{key}_{('mw' if quantity == 'p' else 'mvar') if unit.is_absolute else 'pu'}", frame
