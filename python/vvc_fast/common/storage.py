"""Writes files atomically, so that a failure leaves no partial file, and reads versioned JSON back."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vvc_fast.common.file_system import all_or_none, cause_of, check_file_names, rename, temporary_in
from vvc_fast.exceptions import InputError

PathLike: TypeAlias = str | os.PathLike[str]

# Each kind of file has its own version, and carries the oldest that can hold its content.
FORMAT_VERSION = 1

# Inside `written_together`, each temporary file and the path that it will become.
_WAITING: ContextVar[dict[Path, Path] | None] = ContextVar("waiting", default=None)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a temporary path, which becomes `path` once the block has succeeded."""
    target, waiting = Path(path), _WAITING.get()
    check_file_names([target.name])
    temporary = temporary_in(target.parent)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if waiting is None:
            rename(temporary, target)
        else:
            waiting[temporary] = target
    except OSError as error:
        raise InputError(f"cannot write {target}: {cause_of(error)}") from error
    finally:
        if temporary not in (waiting or ()):
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def written_together() -> Iterator[None]:
    """The files of the block replace earlier ones all or not at all, so that old and new are never mixed."""
    if _WAITING.get() is not None:
        yield
        return
    waiting: dict[Path, Path] = {}
    token = _WAITING.set(waiting)
    try:
        yield
        with all_or_none() as changes:
            for temporary, target in waiting.items():
                try:
                    changes.move(temporary, target)
                except OSError as error:
                    raise InputError(f"cannot write {target}: {cause_of(error)}. No file was changed.") from error
    finally:
        _WAITING.reset(token)
        for temporary in waiting:
            with suppress(OSError):
                temporary.unlink()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def plain(value: Any) -> Any:
    """Convert a value to the types of strict JSON. A missing or infinite number becomes None."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NaT or value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value.isoformat() if isinstance(value, pd.Timestamp) else value


def write_json(path: PathLike, content: Mapping[str, Any], version: int = FORMAT_VERSION) -> None:
    document = plain({"format_version": version, **content})
    write_text(path, json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def check_version(path: PathLike, version: object, newest: int = FORMAT_VERSION) -> None:
    """Refuse a file whose format version is invalid, or newer than this release can read."""
    if type(version) is not int or version < 1:
        raise InputError(f"{path} has no valid format_version")
    if version > newest:
        raise InputError(
            f"{path} has format_version {version}, and this release reads up to {newest}; upgrade vvc-fast"
        )


def read_json(path: PathLike, newest: int = FORMAT_VERSION) -> dict[str, Any]:
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {cause_of(error)}") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    check_version(path, document.get("format_version") if isinstance(document, dict) else None, newest)
    return dict(document)


def write_csv(path: PathLike, table: pd.DataFrame) -> None:
    """Write a table as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def as_text(cell: object) -> object:
        risky = isinstance(cell, str) and (cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in ("\t", "\r"))
        return f"'{cell}" if risky else cell

    safe = table.rename(columns=as_text)
    for column in safe.select_dtypes(["object", "string", "category"]):
        safe[column] = safe[column].astype(object).map(as_text)
    with replacing(path) as temporary:
        safe.to_csv(temporary, index=False, lineterminator="\n")


def write_parquet(path: PathLike, table: pd.DataFrame) -> None:
    versioned = table.copy(deep=False)
    versioned.attrs = {"format_version": FORMAT_VERSION}
    with replacing(path) as temporary:
        versioned.to_parquet(temporary, index=False)
