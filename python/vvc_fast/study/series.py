"""Reads one table of a study file: its files, columns and unit."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from vvc_fast.exceptions import InputError, name_some, warn
from vvc_fast.profiles.reading import read_timeseries
from vvc_fast.study import schema
from vvc_fast.study.toml_file import path_in

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0}
_SHARES = {"pu": 1.0, "p.u.": 1.0, "%": 0.01}


def _files(folder: Path, names: str | list[str]) -> list[Path]:
    found = []
    for name in [names] if isinstance(names, str) else names:
        path = path_in(folder, name)
        matches = list(path.parent.glob(path.name)) if "*" in path.name else [path]
        if not matches:
            raise InputError(f"no file matches {path}")
        # Natural order, so that home_2 comes before home_10.
        found += sorted(matches, key=lambda one: re.sub(r"\d+", lambda digits: digits[0].zfill(12), one.name))
    if not found:
        raise InputError("file is an empty list")
    return found


def _read_all(section: schema.Series, folder: Path) -> pd.DataFrame:
    paths = _files(folder, section.file)
    frames = [read_timeseries(path, **section.given(schema.READER_OPTIONS)) for path in paths]
    if len(frames) == 1:
        return frames[0]
    for path, frame in zip(paths, frames, strict=True):
        if not frame.index.equals(frames[0].index):
            raise InputError(f"{path} has other times than {paths[0]}; files of one table must have the same rows")
        if frame.shape[1] == 1:
            frame.columns = [path.stem]
    joined = pd.concat(frames, axis=1)
    joined.attrs = frames[0].attrs
    return joined


def _pick(frame: pd.DataFrame, wanted: list[str | int]) -> pd.DataFrame:
    labels = {label.casefold(): label for label in frame.columns} | {label: label for label in frame.columns}
    found = [labels.get(str(label), labels.get(str(label).casefold())) for label in wanted]
    if missing := [repr(label) for label, match in zip(wanted, found, strict=True) if match is None]:
        raise InputError(f"there is no column {name_some(missing)}; the columns are {name_some(frame.columns)}")
    return frame[found]


def load_series(key: str, section: schema.Series, folder: Path, net: Any) -> tuple[str, pd.DataFrame]:
    """The argument of `Profiles` that a key such as "load_p" stands for, and its table."""
    kind, quantity = key.split("_")
    unit, base = section.unit.strip().lower(), "w" if quantity == "p" else "var"
    absolute = re.fullmatch(f"([km]?){base}(h?)", unit)
    if unit not in _SHARES and not absolute:
        usual = "W, kW, MW, or Wh, kWh, MWh" if quantity == "p" else "var, kvar, Mvar, or varh, kvarh, Mvarh"
        raise InputError(f"unit must be pu, %, {usual} for the energy of each row, not {section.unit!r}")
    frame = _read_all(section, folder)
    attributes = frame.attrs
    if section.columns is not None:
        frame = _pick(frame, section.columns)
    if section.in_order and net is not None:
        ids = net[kind].index
        if frame.shape[1] < len(ids):
            raise InputError(
                f"in_order needs a column for each of the {len(ids)} {kind}s, and there are {frame.shape[1]}"
            )
        if frame.shape[1] > len(ids):
            warn(f"{key}: only the first {len(ids)} of {frame.shape[1]} columns are used, one for each {kind}")
        frame = frame.iloc[:, : len(ids)].set_axis(ids, axis=1)
    factor = section.scale * (_PREFIXES[absolute[1]] if absolute else _SHARES[unit])
    if absolute and absolute[2]:
        steps = frame.index.to_series().diff().dropna()
        if steps.empty:
            raise InputError(f"unit {section.unit} needs at least two rows, to know how long one lasts")
        factor /= steps.median() / pd.Timedelta(1, "h")
    frame = frame * factor
    frame.attrs = attributes
    return f"{key}_{('mw' if quantity == 'p' else 'mvar') if absolute else 'pu'}", frame
