"""Reads the text of a study file, as editors on any system save it."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from vvc_fast.common.file_system import cause_of
from vvc_fast.exceptions import InputError
from vvc_fast.profiles.reading.opening.text import decode

_HINTS = (
    (r'"[^"]*\\', "write paths with / or put them in single quotes"),
    (r"\d,\d", "use a point as the decimal mark"),
    (r"\b(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*\d\d?:\d\d\s*$|=\s*[A-Za-z]|=\s*\d+[a-z]", "put text in quotes"),
)
# What word processors and web pages put in place of plain characters, by Unicode category.
_FIXES = {
    "Zs": "type a plain space in its place",
    "Zl": "type a line break in its place",
    "Zp": "type a line break in its place",
    "Cf": "it is invisible, so delete it or type the line again",
    "Cc": "it is invisible, so delete it or type the line again",
    "Pd": "type a plain - in its place",
    "Pi": "use straight quotes",
    "Pf": "use straight quotes",
}
_MISFILED = {"\N{MINUS SIGN}": "Pd", "\x0b": "Zl", "\x85": "Zl"} | dict.fromkeys("\u201e\u201a\u2032\u2033\xb4", "Pi")
_BEFORE_COMMENT = re.compile(r"""(?:"(?:\\.|[^"\\])*"|'[^']*'|[^#])*""")


def _read_text(path: Path) -> str:
    try:
        return re.sub(r"\r\n?", "\n", decode(path.read_bytes(), None, []))
    except OSError as error:
        raise InputError(f"cannot read the study file {path}: {cause_of(error)}") from None
    except InputError:
        raise InputError(f"{path} is not a text file; a study is written in TOML (see vvc-fast init)") from None


def read_toml(path: Path) -> dict[str, Any]:
    text = _read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"line (\d+), column (\d+)", str(error))
        lines = text.split("\n")[: int(at[1])] if at else text.rstrip().split("\n")
        line, culprit = lines[-1], lines[-1][int(at[2]) - 1 :][:1] if at else ""
        # The parser may stop at the start of a value, or at the end of the line, when the fault lies within.
        odd = [culprit] if _is_odd(culprit) else [one for one in _without_comment(line) if _fix_for(one)]
        if odd:
            hint = f"; {_describe(odd[0], len(lines), text)}"
        else:
            hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        raise InputError(f"{path} is not valid TOML: {error}, in {line.strip(' ')[:120]!r}{hint}") from None


def odd_characters_note(path: Path) -> str:
    """Name the invisible and look-alike characters inside quotes, to follow the problems that they may have caused.

    They are valid TOML there, and a file or a column may really have them in its name.
    """
    text = _read_text(path)
    first_lines: dict[str, int] = {}
    for number, line in enumerate(text.split("\n"), 1):
        code = _without_comment(line)
        mixed_scripts = re.findall(r"(?<=[A-Za-z])[\u0370-\u04ff]|[\u0370-\u04ff](?=[A-Za-z])", code)
        for character in [*filter(_fix_for, code), *mixed_scripts, *re.findall("[\x85\u2028\u2029]", line)]:
            first_lines.setdefault(character, number)
    return "".join(f"\nA possible cause: {_describe(*found, text)}" for found in list(first_lines.items())[:3])


def _without_comment(line: str) -> str:
    return line[: found.end()] if (found := _BEFORE_COMMENT.match(line)) else line


def _is_odd(character: str) -> bool:
    return not re.fullmatch(r"[ -~\t]?", character)


def _fix_for(character: str) -> str | None:
    """Say how to replace a character that is invisible or looks like a plain one; None for any other."""
    if not _is_odd(character):
        return None
    if fix := _FIXES.get(_MISFILED.get(character, unicodedata.category(character))):
        return fix
    is_full_width = unicodedata.decomposition(character).startswith("<wide>")
    return f"type a plain {unicodedata.normalize('NFKC', character)} in its place" if is_full_width else None


def _describe(character: str, line_number: int, text: str) -> str:
    name = unicodedata.name(character, "control character").lower()
    fix = _fix_for(character) or "type the word again in plain letters, or put text in quotes"
    more = text.count(character) - 1
    others = f" (the file has {more} more)" if more else ""
    return f"line {line_number} has the character U+{ord(character):04X}, {name}{others}: {fix}"


def path_in(folder: Path, name: str) -> Path:
    if re.search(r"[\x00-\x1f]", name):
        raise InputError(f"the path {name!r} holds an escape such as \\t or \\n; write paths with /")
    return folder / Path(name.replace("\\", "/")).expanduser()
