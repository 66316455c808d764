"""The lines and words of an OpenDSS file, and the files that it names."""

import re
from collections.abc import Iterator
from pathlib import Path

from vvc_fast.common.file_system import cause_of
from vvc_fast.exceptions import InputError

_QUOTES = ('""', "''", "()", "[]", "{}")
_QUOTED = "|".join(f"{re.escape(start)}([^{re.escape(end)}]*){re.escape(end)}?" for start, end in map(tuple, _QUOTES))
_WORD = re.compile(rf"\s*(?:{_QUOTED}|((?:(?!//)[^\s,=!])*))\s*(=|,|!.*|//.*)?", re.ASCII)
_CONTROLS = re.compile(r"[\x00-\x1f\x7f]")


def lines_of(path: Path) -> Iterator[tuple[int, str]]:
    """With their numbers, and without block comments."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {cause_of(error)}") from None
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    commented = False
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        line = _CONTROLS.sub(" ", line).strip()
        commented |= line.startswith("/*")
        if line and not commented:
            yield number, f"~ {line[1:]}" if line.startswith("~") else line
        commented &= "*/" not in line


def words_of(line: str) -> list[tuple[str, str, bool]]:
    """Each word's name (empty if it has none), its value, and whether that was quoted."""
    words, name, position = [], "", 0
    while position < len(line):
        found = _WORD.match(line, position)
        assert found is not None
        *quoted, bare, after = found.groups()
        value, position = next((part for part in quoted if part is not None), bare), max(found.end(), position + 1)
        if after == "=" and not name:
            name = value
        elif value or name or bare is None:
            words.append((name, value, bare is None))
            name = ""
    return words


def quoted(value: str) -> str:
    for start, end in map(tuple, _QUOTES):
        if end not in value:
            return f"{start}{value}{end}"
    raise InputError(f"{value!r} holds every kind of quote and bracket, so OpenDSS cannot be given it")


def find(folder: Path, written: str) -> Path:
    """Follows a path as Windows would: with backslashes, and in any letter case."""
    text = written.strip().replace("\\", "/")
    if text.startswith("//"):
        raise InputError(f"{written} is on another machine; copy it here")
    path = folder / text
    if path.exists():
        return path
    parts = Path(text).parts
    if re.match(r"[A-Za-z]:", text):
        # Another machine's absolute path: the longest end of it that is here.
        ends = (find(folder, "/".join(parts[first:])) for first in range(1, len(parts)))
        return next((end for end in ends if end.exists()), path)
    for part in parts:
        if not (folder / part).exists() and folder.is_dir():
            part = min((one.name for one in folder.iterdir() if one.name.casefold() == part.casefold()), default=part)
        folder /= part
    return folder


def find_file(folder: Path, written: str, suffix: str = "") -> Path:
    for path in (find(folder, written), find(folder, written + suffix)):
        if path.is_file():
            return path.absolute()
    raise InputError(f"there is no file {written!r} in {folder}")
