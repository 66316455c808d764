"""A control's exports as files."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from vvc_fast.common import checks
from vvc_fast.common.storage import write_csv, write_json, write_text, written_together
from vvc_fast.control.base import Control
from vvc_fast.control.exportable import Exportable
from vvc_fast.control.protection import DEFAULT_PROTECTION, Protection
from vvc_fast.exceptions import InputError, collected_warnings, name_some, warn
from vvc_fast.export.opendss import added_pv
from vvc_fast.export.settings_files import SUFFIXES, window_stem
from vvc_fast.network.feeder import Feeder, grid_of

FORMATS = ("csv", "json", "epri", "sunspec", "ieee2030_5", "opendss")

Writers = dict[str, Callable[[Path], None]]
"""By the path of each file inside the folder."""


def write_export(
    control: Control,
    feeder: Feeder,
    folder: Path,
    formats: Sequence[str] | None = None,
    protection: Protection | None = DEFAULT_PROTECTION,
) -> list[Path]:
    """Writes a control into a folder, and returns the paths. `protection` is the one that it was simulated with.

    If `formats` are named, nothing is written unless the control can be given in each. Otherwise it is written in
    every format that can hold it, and a warning names the others.
    """
    if not isinstance(control, Exportable):
        raise InputError(
            f"only Volt/Var curves, Volt/Watt curves and schedules can be exported, and {control!r} is none of these"
        )
    wanted = FORMATS if formats is None else [checks.choice("each format", name, FORMATS) for name in formats]
    writers: Writers = {}
    refused: dict[str, list[str]] = {}
    with collected_warnings() as messages:
        for name in sorted(set(wanted), key=FORMATS.index):
            try:
                writers |= _writers(name, control, feeder, protection)
            except InputError as error:
                refused.setdefault(str(error), []).append(name)
    if refused and (formats is not None or not writers):
        raise InputError("\n".join(refused))
    messages += [f"left out {', '.join(names)}: {cause}" for cause, names in refused.items()]
    if stale := _stale(folder, wanted, writers):
        messages.append(f"{folder} still holds files of an earlier export, not to be handed on: {name_some(stale)}")
    for message in dict.fromkeys(messages):
        warn(message)
    with written_together():
        for file, write in writers.items():
            write(folder / file)
    return [folder / file for file in writers]


def _writers(name: str, control: Exportable, feeder: Feeder, protection: Protection | None) -> Writers:
    if name == "csv":
        return {"ieee1547.csv": partial(write_csv, table=control.to_ieee1547(feeder))}
    if name == "json":
        table = control.to_ieee1547(feeder)
        note = {"note": "The inverter adds vref_pu - 1 to v1_pu to v4_pu, which gives the absolute points."}
        content = {"kind": "ieee1547_settings", **(note if "vref_pu" in table else {}), "settings": table}
        return {"ieee1547.json": partial(write_json, content=content)}
    if name == "opendss":
        texts = {f"opendss/{window_stem(start)}.dss": text for start, text in control.to_opendss(feeder).items()}
        if lines := added_pv(grid_of(feeder)):
            texts["opendss/added_pv.dss"] = "\n".join([*lines, ""])
        return {file: partial(write_text, text=text) for file, text in texts.items()}
    if name == "epri":
        table = control.to_epri(feeder, protection=protection)
    else:
        table = control.to_sunspec(feeder) if name == "sunspec" else control.to_ieee2030_5(feeder)
    writers: Writers = {file: partial(write_text, text=text) for file, text in table[["file", "text"]].to_numpy()}
    if len(writers) > 1:
        writers[f"{name}_index.csv"] = partial(write_csv, table=table.drop(columns="text"))
    return writers


def _stale(folder: Path, formats: Sequence[str], writers: Writers) -> list[str]:
    """Files in the folder that look like part of this export, and are not."""
    patterns = [f"ieee1547.{name}" for name in formats if name in ("csv", "json")]
    for name in SUFFIXES.keys() & set(formats):
        patterns += [f"{name}{part}{SUFFIXES[name]}" for part in ("", "_[0-9]*", "/*")] + [f"{name}_index.csv"]
    found = {path.relative_to(folder).as_posix() for pattern in patterns for path in folder.glob(pattern)}
    return sorted(found - writers.keys())
