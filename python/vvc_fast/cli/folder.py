"""An output folder, which holds the results of one study at a time."""

import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from vvc_fast.common.file_system import Changes, all_or_none, cause_of, rename, temporary_in
from vvc_fast.control.base import Control
from vvc_fast.control.schedule import Schedule
from vvc_fast.exceptions import InputError, name_some, warn
from vvc_fast.export.files import write_export
from vvc_fast.network.grid import Grid
from vvc_fast.study.study import Study

REPORT, SUMMARY, SETTINGS = "report.html", "summary.json", "settings"
_OF_A_RUN = (REPORT, SUMMARY, "intervals.csv", "inverters.csv", "regulators.csv", "weeks.csv")
_OF_DAYS = (
    REPORT, SUMMARY, "days.parquet", "days.csv", "statistics.csv", "violation_rates.csv", "breach_rates.csv",
    "inverters.csv", "regulators.csv", "checkpoint", "windows.csv", "weeks.csv", "installations.csv", "placements.csv",
    "buses.csv",
)  # fmt: skip
_PLANNING = ("recommend", "hosting")
_LARGEST_SCHEDULE_BYTES = 200_000_000


def _document(path: Path) -> dict[str, Any]:
    """Empty for anything that is not ours."""
    with suppress(OSError, ValueError):
        if path.stat().st_size < _LARGEST_SCHEDULE_BYTES:
            document = json.loads(path.read_bytes())
            return document if isinstance(document, dict) and "format_version" in document else {}
    return {}


def _owner(folder: Path) -> str | None:
    """The command whose results a folder holds."""
    if summary := _document(folder / SUMMARY):
        of_days = "backtest" if "history" in summary else "montecarlo" if "days" in summary else "run"
        return str(summary["command"]) if summary.get("command") in _PLANNING else of_days
    return None


def _schedule_files(folder: Path) -> dict[Path, str | None]:
    """With the digest of the network that each was designed for, if it says."""
    documents = {path: _document(path) for path in sorted(folder.glob("*.json"))}
    return {
        path: dict(document.get("settings") or {}).get("network")
        for path, document in documents.items()
        if document.get("kind") == "schedule"
    }


def _move(changes: Changes, paths: Iterable[Path], target: Path) -> None:
    for path in paths:
        if path.exists():
            changes.move(path, target / path.name)


def _contents(path: Path) -> dict[Path, bytes]:
    return {file.relative_to(path): file.read_bytes() for file in (path, *path.rglob("*")) if file.is_file()}


def _unused(folder: Path, stem: str) -> Path:
    names = (f"{stem}_{number}" if number > 1 else stem for number in range(1, 1_000_000))
    return next(folder / name for name in names if not (folder / name).exists())


def check_writable(folder: Path) -> None:
    """Before the work, not after it. It tries, since on Windows `os.access` calls every folder writable."""
    trial = Changes()
    try:
        trial.make_folder(temporary_in(folder))
    except OSError as error:
        cause = f"{error.filename} is not a writable folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to {folder}: {cause}") from None
    finally:
        trial.undo()


def folder_for_days(folder: Path, command: str, replace: bool) -> Path:
    """The results of a long study go below a folder that holds another command's report."""
    if replace or _owner(folder) in (None, command):
        return folder
    warn(f"{folder} holds the results of {_owner(folder)}, so these go to {folder / command}; --replace replaces them")
    return folder_for_days(folder / command, command, replace)


def checkpoint_in(folder: Path, asked: Path) -> Path:
    """One that was begun in the folder that the user named goes on there."""
    begun = (asked / "checkpoint").exists() and _owner(asked) == "run" and not (folder / "checkpoint").exists()
    return (asked if begun else folder) / "checkpoint"


def own_schedules(folder: Path, patterns: Iterable[str], grid: Grid) -> list[Path]:
    """The schedules in a folder, but for those of another network."""
    networks = _schedule_files(folder)
    paths = sorted({path for pattern in patterns for path in folder.glob(pattern)})
    if foreign := [path for path in paths if networks.get(path) not in (None, grid.digest)]:
        warn(
            f"left out, being designed for another network: {name_some(foreign)}; --schedule simulates one all the same"
        )
    if unknown := [path for path in paths if path in networks and networks[path] is None]:
        warn(f"{name_some(unknown)} does not say which network it is for; design it again if the network has changed")
    return [path for path in paths if path not in foreign]


def warn_if_foreign(schedules: Mapping[str, Schedule], grid: Grid) -> None:
    for name, schedule in schedules.items():
        if schedule.settings.get("network", grid.digest) != grid.digest:
            warn(f"{name} was designed for another network, so its epsilon does not apply to this one")


@contextmanager
def publishing(folder: Path, command: str, grid: Grid, used: Iterable[Path] = ()) -> Iterator[Path]:
    """Yields a place to write to. Only if that succeeds do the files reach `folder`, the report last.

    What they make stale is moved out of the way, except the `used` schedules, which they are about. If one file
    cannot be replaced, such as a table that is open in Excel, none is, and the new ones stay in a folder of their own.
    """
    try:
        (staging := temporary_in(folder)).mkdir(parents=True)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    try:
        yield staging
        _publish(folder, staging, command, grid, {path.resolve() for path in used})
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {cause_of(error)}") from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _publish(folder: Path, staging: Path, command: str, grid: Grid, used: set[Path]) -> None:
    files = [path.relative_to(staging) for path in staging.rglob("*") if path.is_file()]
    try:
        with all_or_none() as changes:
            notices = _make_room(changes, folder, staging, command, grid, used)
            for file in sorted(files, key=lambda file: (file.name == REPORT, file.name == SUMMARY)):
                changes.move(staging / file, folder / file)
    except OSError as error:
        rename(staging, kept := _unused(folder, "new"))
        raise InputError(
            f"cannot replace {error.filename or folder}: {cause_of(error)}. "
            f"The earlier results are unchanged, and the new ones are in {kept}."
        ) from None
    for notice in notices:
        warn(notice)


def _make_room(changes: Changes, folder: Path, staging: Path, command: str, grid: Grid, used: set[Path]) -> list[str]:
    """Returns what the user must be told."""
    owner, new, schedules = _owner(folder), {path.name for path in staging.iterdir()}, _schedule_files(folder)
    if command == "design":
        stale = [
            path for path, network in schedules.items() if network not in (None, grid.digest) and path.name not in new
        ]
        same = all(
            path.exists() and path.read_bytes() == (staging / path.name).read_bytes()
            for path in map(folder.joinpath, new)
        )
        if same and not stale:
            return []
    else:
        stale = (
            [path for path in schedules if path.name not in new and path.resolve() not in used]
            if command != "simulate"
            else []
        )
    has_settings = bool(_document(folder / SUMMARY).get("settings_files"))
    own = "run" if command == "simulate" else command
    if owner not in (None, own) and (owner != "run" or command == "design"):
        # Another command's results stay whole, with the schedules that they are about.
        target = _unused(folder, "earlier" if owner == "run" else str(owner))
        _move(changes, map(folder.joinpath, _OF_A_RUN if owner == "run" else _OF_DAYS), target)
        _move(changes, [folder / SETTINGS] * (has_settings or SETTINGS in new), target)
        for path in schedules:
            changes.copy(path, target / path.name)
        for path in stale:
            changes.delete(path)
        return [f"the earlier results of {owner} in {folder} were moved to {target}"]
    notices = []
    for name in (*_OF_A_RUN, "installations.csv", "placements.csv", "buses.csv") if owner else ():
        changes.delete(folder / name)
    # Settings may have been ordered, or be the user's own, so they are never deleted.
    if (has_settings or SETTINGS in new) and (held := _contents(folder / SETTINGS)) not in (
        {},
        _contents(staging / SETTINGS),
    ):
        _move(changes, [folder / SETTINGS], target := _unused(folder, "earlier"))
        notices.append(f"the {len(held)} earlier files of {folder / SETTINGS} were moved to {target}")
    if stale:
        _move(changes, stale, target := _unused(folder, "earlier"))
        names = name_some(path.name for path in stale)
        notices.append(f"schedules that are not of this study were moved to {target}: {names}")
    return notices


def write_settings(folder: Path, control: Control, study: Study, subfolder: str = "") -> list[str]:
    """Every format that can hold the control. The summary lists what this returns as its "settings_files"."""
    paths = write_export(control, study.planned, folder / SETTINGS / subfolder, None, study.protection)
    return [path.relative_to(folder).as_posix() for path in paths]
