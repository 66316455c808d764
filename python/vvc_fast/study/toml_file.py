"""Reads the text of a study file, as editors on any system save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from vvc_fast.exceptions import InputError
from vvc_fast.profiles.reading.opening.text import decode

_HINTS = (
    (r'"[^"]*\\', "write paths with / or put them in single quotes"),
    (r"[\u201c\u201d\u201e\u2018\u2019]", "use straight quotes"),
    (r"\d,\d", "use a point as the decimal mark"),
    (r"\b(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*\d\d?:\d\d\s*$|=\s*[A-Za-z]|=\s*\d+[a-z]", "put text in quotes"),
)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        text = re.sub(r"\r\n?", "\n", decode(path.read_bytes(), None, []))
    except OSError as error:
        raise InputError(f"cannot read the study file {path}: {error.strerror}") from None
    except InputError:
        raise InputError(f"{path} is not a text file; a study is written in TOML (see vvc-fast init)") from None
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[: int(at[1]) if at else None][-1].strip()[:120]
        hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        raise InputError(f"{path} is not valid TOML: {error}, in {line!r}{hint}") from None


def path_in(folder: Path, name: str) -> Path:
    if re.search(r"[\x00-\x1f]", name):
        raise InputError(f"the path {name!r} holds an escape such as \\t or \\n; write paths with /")
    return folder / Path(name.replace("\\", "/")).expanduser()
