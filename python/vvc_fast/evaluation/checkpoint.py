"""A folder with the finished chunks of a study: `study.json`, and one file of arrays for each chunk."""

import hashlib
import json
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from vvc_fast.common.storage import FORMAT_VERSION, PathLike, check_version, read_json, replacing, write_json
from vvc_fast.exceptions import InputError, warn

Chunk: TypeAlias = dict[str, Any]
"""NumPy arrays by name. That of "rows" has an entry for each item."""


@cache
def _release() -> str:
    """A digest of the installed package. The version number would not tell two installs from git apart."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted([*package.rglob("*.py"), *package.glob("_core.*")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:32]


class Checkpoint:
    """Refuses a folder whose `fingerprint`, branch `ratings` or protection `stages` are not the study's.

    The same goes for each of the `later` digests that the folder has: those of inputs that the first fingerprints left
    out. A stored checkpoint lacks the ones that were added since, and still resumes.
    `item` is what the study counts, such as "day". A chunk that lacks one of the `required` arrays is damaged.
    """

    def __init__(
        self,
        folder: PathLike,
        fingerprint: dict[str, str],
        ratings: str,
        item: str,
        required: set[str],
        stages: str = "",
        later: Mapping[str, str] | None = None,
    ) -> None:
        self._folder, self._stamp, self._item = Path(folder), json.dumps(fingerprint, sort_keys=True), item
        self._required, manifest = required, self._folder / "study.json"
        self._study = partial(Checkpoint, fingerprint=fingerprint, ratings=ratings, stages=stages, later=later)
        if not manifest.exists():
            digests = {"fingerprint": fingerprint, "ratings": ratings, "stages": stages, "later": later or {}}
            write_json(manifest, {"kind": "checkpoint", "release": _release(), **digests})
        document = read_json(manifest)
        stored = document.get("fingerprint")
        if not isinstance(stored, dict):
            raise InputError(f"{manifest} does not belong to a checkpoint; choose another folder")
        changed = [name for name, digest in fingerprint.items() if stored.get(name) != digest]
        apart = {"branch ratings": ("ratings", ratings), "protection": ("stages", stages)}
        changed = changed or [name for name, (key, digest) in apart.items() if document.get(key, digest) != digest]
        known = document["later"] if isinstance(document.get("later"), dict) else {}
        if changed := changed or [name for name, digest in (later or {}).items() if known.get(name, digest) != digest]:
            raise self.refusal(f"its {' and '.join(changed)}")
        self.is_of_this_release: bool = document.get("release") == _release()
        if stages and "stages" not in document:
            warn(
                f"the {item}s saved in {folder} were simulated without momentary cessation and second trip stages; "
                "if their voltages reached those, delete the folder to start afresh"
            )

    def refusal(self, changed: str) -> InputError:
        return InputError(
            f"the study has changed since the {self._item}s in {self._folder} were saved ({changed}); "
            "choose another folder, or delete that one to start afresh"
        )

    def inside(self, name: str, item: str, required: set[str]) -> "Checkpoint":
        """A checkpoint of the same study for other items, in a folder of that name within this one."""
        return self._study(self._folder / name, item=item, required=required)

    def saved(self, count: int) -> Iterator[tuple[range, Chunk]]:
        """Chunks that lie within the first `count` items and do not overlap."""
        names = (re.fullmatch(rf"{self._item}s_(\d+)_(\d+)\.npz", path.name) for path in self._folder.iterdir())
        spans = [range(int(name[1]), int(name[2])) for name in names if name]
        covered = 0
        for span in sorted(spans, key=lambda span: (span.start, -span.stop)):
            if span.start >= covered and span.stop <= count and (chunk := self._read(span)):
                covered = span.stop
                yield span, chunk

    def _path(self, items: range) -> Path:
        return self._folder / f"{self._item}s_{items.start:07d}_{items.stop:07d}.npz"

    def _read(self, items: range) -> Chunk | None:
        path = self._path(items)
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                chunk = {name: archive[name] for name in self._required.union(archive)}
            version = int(chunk.pop("format_version"))
            origin = str(chunk.pop("fingerprint")), int(chunk.pop(f"first_{self._item}")), len(chunk["rows"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
            warn(f"{path} is damaged, so its {self._item}s are simulated again")
            return None
        check_version(path, version)
        if origin != (self._stamp, items.start, len(items)):
            warn(f"{path} belongs to another study or other {self._item}s, so it is not used")
            return None
        return chunk

    def save(self, items: range, chunk: Chunk) -> None:
        origin: Chunk = {
            "format_version": FORMAT_VERSION,
            "fingerprint": self._stamp,
            f"first_{self._item}": items.start,
        }
        with replacing(self._path(items)) as temporary, temporary.open("wb") as file:
            np.savez_compressed(file, **(chunk | origin))
