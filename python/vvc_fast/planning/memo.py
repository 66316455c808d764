"""A folder of finished pieces of work, each named by a digest of all that decides it.

A study that is run again finds its pieces there, and so comes quickly to where it stopped. One with other inputs
finds none, so a stale result cannot reach it.
"""

from __future__ import annotations

import re
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from vvc_fast import _core
from vvc_fast.common.digest import digest_of
from vvc_fast.common.storage import FORMAT_VERSION, PathLike, check_version, replacing
from vvc_fast.evaluation import fingerprint
from vvc_fast.exceptions import warn
from vvc_fast.planning.steady import SteadyModel

Arrays: TypeAlias = dict[str, Any]

_NAME = re.compile(r"piece_[0-9a-f]{32}\.npz")
# A table is digested in parts, which keeps the copies small.
_ROWS_A_PART = 2048


class Memo:
    """Without a folder it only computes."""

    def __init__(self, folder: PathLike | None) -> None:
        self._folder = None if folder is None else Path(folder)
        self._used: set[str] = set()
        self._digests: dict[int, tuple[SteadyModel, str]] = {}

    def recall(self, model: SteadyModel, inputs: list[Any], compute: Callable[[], Arrays]) -> Arrays:
        """What `compute` gives, which must depend on nothing but the `model` and these `inputs`."""
        if self._folder is None:
            return compute()
        if (arrays := self.find(model, inputs)) is None:
            arrays = {name: np.asarray(values) for name, values in compute().items()}
            self.save(model, inputs, arrays)
        return arrays

    def find(self, model: SteadyModel, inputs: list[Any]) -> Arrays | None:
        """With `save`, for work that is done elsewhere."""
        path = self._path(model, inputs)
        return _read(path) if path and path.exists() else None

    def save(self, model: SteadyModel, inputs: list[Any], arrays: Arrays) -> None:
        if path := self._path(model, inputs):
            with replacing(path) as temporary, temporary.open("wb") as file:
                np.savez(file, **{"format_version": FORMAT_VERSION, **arrays})

    def _path(self, model: SteadyModel, inputs: list[Any]) -> Path | None:
        if self._folder is None:
            return None
        path = self._folder / f"piece_{digest_of([self._digest(model), inputs])}.npz"
        self._used.add(path.name)
        return path

    def forget_unused(self) -> None:
        """Deletes the pieces of other studies, once this one is done."""
        for path in self._folder.glob("piece_*") if self._folder else ():
            if _NAME.fullmatch(path.name) and path.name not in self._used:
                with suppress(OSError):
                    path.unlink()

    def _digest(self, model: SteadyModel) -> str:
        if id(model) not in self._digests:
            setup, signals = model.setup, model.signals
            tables = [
                [one.times_ms, one.channels, one.columns, np.array(one.factors), one.interpolate]
                + [digest_of(one.values[row : row + _ROWS_A_PART]) for row in range(0, len(one.values), _ROWS_A_PART)]
                for one in signals.tables
            ]
            network = [fingerprint.of_network(setup), fingerprint.later_digests(setup), model.grid.devices.defaults]
            judged = [setup.settings, model.limits_pu, model.timeline.tolerated, model.sides]
            digest = digest_of([_core.__version__, network, judged, signals.constants, tables])
            # The model is kept, so that no other can get its id.
            self._digests[id(model)] = model, digest
        return self._digests[id(model)][1]


def _read(path: Path) -> Arrays | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        version = int(arrays.pop("format_version"))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        warn(f"{path} is damaged, so its part of the work is done again")
        return None
    check_version(path, version)
    return arrays
