"""Renames that happen all or not at all, and the rules that Windows has for files."""

import errno
import re
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from vvc_fast.exceptions import InputError

ON_WINDOWS = sys.platform == "win32"

_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[1-9¹²³]) *(\..*)?", re.IGNORECASE)
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]|[. ]$')
_MAX_PATH = 259
# A virus scanner or an indexer holds a new file for a moment.
_RETRY_WAITS_S = (0.01, 0.05, 0.2, 0.5)


def check_file_names(names: Iterable[str]) -> None:
    """Refuses what cannot name files side by side on this system. What goes to NUL, for one, is lost in silence."""
    seen: dict[str, str] = {}
    for name in names if ON_WINDOWS else ():
        if _DEVICE.fullmatch(name) or _FORBIDDEN.search(name):
            raise InputError(f"Windows allows no file or folder named {name!r}; choose another name")
        if (twin := seen.setdefault(name.lower(), name)) != name:
            raise InputError(f"on Windows {twin!r} and {name!r} name the same file or folder; rename one")


def cause_of(error: OSError) -> str:
    """With the likely reason, where the words of Windows mislead."""
    cause = error.strerror or str(error)
    if ON_WINDOWS and isinstance(error, PermissionError):
        is_folder = bool(error.filename) and Path(error.filename).is_dir()
        if is_folder and not error.filename2:
            return "it is a folder"
        return f"{cause}; if {'a file in ' * is_folder}it is open in another program, such as Excel, close it"
    if ON_WINDOWS and error.filename and len(str(Path(error.filename).absolute())) > _MAX_PATH:
        return f"{cause}; Windows may not allow a path of over {_MAX_PATH} characters, so choose a shorter one"
    return cause


def temporary_in(folder: Path) -> Path:
    """An unused name. On Windows `tempfile` hangs in a read-only folder, and makes folders that others cannot read."""
    return folder / f".{uuid.uuid4().hex[:8]}.tmp"


def rename(source: Path, target: Path) -> None:
    for wait_s in _RETRY_WAITS_S if ON_WINDOWS else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait_s)
    source.replace(target)


class Changes:
    """Changes to files that can be undone. Windows refuses to rename or delete a file that is open."""

    def __init__(self) -> None:
        self._undoing: list[Callable[[], None]] = []
        self._deleted: list[Path] = []

    def make_folder(self, folder: Path) -> None:
        for missing in reversed([path for path in (folder, *folder.parents) if not path.is_dir()]):
            # With ".." in the path, it may be there by now.
            if not missing.is_dir():
                missing.mkdir()
                self._undoing.append(missing.rmdir)

    def move(self, source: Path, target: Path) -> None:
        self.delete(target)
        self.make_folder(target.parent)
        # Noted first, since Ctrl-C may come between the two.
        self._undoing.append(partial(rename, target, source))
        rename(source, target)

    def copy(self, source: Path, target: Path) -> None:
        self.delete(target)
        self.make_folder(target.parent)
        self._undoing.append(target.unlink)
        shutil.copy(source, target)

    def delete(self, file: Path) -> None:
        if file.is_dir():
            raise IsADirectoryError(errno.EISDIR, "it is a folder", str(file))
        if file.exists():
            self.move(file, aside := temporary_in(file.parent))
            self._deleted.append(aside)

    def undo(self) -> None:
        while self._undoing:
            with suppress(OSError):
                self._undoing.pop()()

    def finish(self) -> None:
        for file in self._deleted:
            with suppress(OSError):
                file.unlink()


@contextmanager
def all_or_none() -> Iterator[Changes]:
    """The changes are undone if the block fails or is interrupted."""
    changes = Changes()
    try:
        yield changes
    except BaseException:
        changes.undo()
        raise
    changes.finish()
