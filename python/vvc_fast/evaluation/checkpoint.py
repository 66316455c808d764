"""A folder of finished Monte Carlo days: `study.json`, and one file for each chunk."""

import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from vvc_fast.common.storage import FORMAT_VERSION, PathLike, check_version, read_json, replacing, write_json
from vvc_fast.evaluation.days import COLUMNS, Chunk
from vvc_fast.exceptions import InputError, warn
from vvc_fast.simulation.metrics import OPERATION_METRICS

_CHUNK_NAME = re.compile(r"days_(\d+)_(\d+)\.npz")


class Checkpoint:
    def __init__(self, folder: PathLike, fingerprint: dict[str, str], ratings: str) -> None:
        self._folder, self._stamp = Path(folder), json.dumps(fingerprint, sort_keys=True)
        manifest = self._folder / "study.json"
        if not manifest.exists():
            write_json(manifest, {"kind": "checkpoint", "fingerprint": fingerprint, "ratings": ratings})
        document = read_json(manifest)
        stored = document.get("fingerprint")
        if not isinstance(stored, dict):
            raise InputError(f"{manifest} does not belong to a checkpoint; choose another folder")
        changed = [name for name, digest in fingerprint.items() if stored.get(name) != digest]
        if changed := changed or ["branch ratings"] * (document.get("ratings", ratings) != ratings):
            raise InputError(
                f"the study has changed since the days in {folder} were saved (its {' and '.join(changed)}); "
                "choose another folder, or delete that one to start afresh"
            )

    def saved(self, days: int) -> Iterator[Chunk]:
        """Chunks that lie within the first `days` days and do not overlap."""
        names = (_CHUNK_NAME.fullmatch(path.name) for path in self._folder.iterdir())
        spans = [range(int(name[1]), int(name[2])) for name in names if name]
        covered = 0
        for span in sorted(spans, key=lambda span: (span.start, -span.stop)):
            if span.start >= covered and span.stop <= days and (chunk := self._read(span)):
                covered = span.stop
                yield chunk

    def _path(self, days: range) -> Path:
        return self._folder / f"days_{days.start:07d}_{days.stop:07d}.npz"

    def _read(self, days: range) -> Chunk | None:
        path = self._path(days)
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                stored = dict(archive)
            version, stamp, rows = int(stored["format_version"]), str(stored["fingerprint"]), stored["rows"]
            # A column that an earlier release did not store is NaN.
            order = pd.Index(stored["columns"]).get_indexer(COLUMNS)
            ordered = np.where(order >= 0, rows[:, :, order], np.nan)
            # Nor had that release regulators, so they did not move.
            ordered[:, :, np.isin(COLUMNS, OPERATION_METRICS) & (order < 0)] = 0 * ordered[:, :, :1]
            later = (stored.get(name) for name in ("breach_moments", "inverters", "regulators"))
            chunk = Chunk(days, ordered, stored["moments"], *later)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
            warn(f"{path} is damaged, so its days are simulated again")
            return None
        check_version(path, version)
        if stamp != self._stamp or stored["first_day"] != days.start or len(rows) != len(days):
            warn(f"{path} belongs to another study or other days, so it is not used")
            return None
        return chunk

    def save(self, chunk: Chunk) -> None:
        with replacing(self._path(chunk.days)) as temporary, temporary.open("wb") as file:
            np.savez_compressed(
                file,
                format_version=FORMAT_VERSION,
                fingerprint=self._stamp,
                first_day=chunk.days.start,
                columns=np.array(COLUMNS),
                rows=chunk.rows,
                moments=chunk.moments,
                breach_moments=np.asarray(chunk.breach_moments),
                inverters=np.asarray(chunk.inverters),
                regulators=np.asarray(chunk.regulators),
            )
