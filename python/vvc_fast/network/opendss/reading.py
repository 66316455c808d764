"""Has a child process read an OpenDSS file."""

import importlib.util
import json
import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from vvc_fast.common.storage import PathLike, plain
from vvc_fast.exceptions import InputError
from vvc_fast.network.opendss.lines import lines_of
from vvc_fast.network.regulators import Regulator

_OPENS_A_CIRCUIT = re.compile(r"""(new\s+(object\s*=\s*)?["']?circuit\.|(redirect|compile)\s)""", re.IGNORECASE)
_OTHER_SUFFIXES = (".json", ".xlsx", ".xls", ".p", ".pkl", ".pickle")


def is_opendss(path: object) -> bool:
    """By its suffix, or else by its content: masters are also saved as .txt."""
    if not isinstance(path, str | os.PathLike) or (suffix := Path(path).suffix.lower()) in _OTHER_SUFFIXES:
        return False
    if suffix == ".dss":
        return True
    return Path(path).is_file() and any(_OPENS_A_CIRCUIT.match(line) for _, line in lines_of(Path(path)))


def _keys(regulator: Regulator) -> dict[str, Any]:
    if regulator.element != "trafo":
        raise InputError('every transformer of an OpenDSS feeder is a "trafo"')
    return {key: value for key, value in vars(regulator).items() if value is not None}


def _run_engine(request: dict[str, Any]) -> "subprocess.CompletedProcess[bytes]":
    # The child finds the packages that we found, and none in the folder that it starts in.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(Path(one).absolute()) for one in sys.path if one)}
    # The child ends when this pipe closes, as it does if we are killed.
    childs_end, own_end = os.pipe()
    with (
        # After Ctrl-C the child may still be in this folder, and Windows then refuses to delete it.
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        os.fdopen(childs_end, "rb") as stdin,
        os.fdopen(own_end, "wb"),
    ):
        (file := Path(scratch, "request.json")).write_text(json.dumps(plain(request)), encoding="ascii")
        command = [sys.executable, "-P", "-B", "-m", "vvc_fast.network.opendss.engine", str(file)]
        return subprocess.run(command, stdin=stdin, capture_output=True, env=environment, check=False)


def read_circuit(
    path: PathLike,
    *,
    with_shapes: bool = False,
    regulators: Sequence[Regulator] | None = None,
    dispatch: tuple[list[str], str, float, int] | None = None,
) -> dict[str, Any]:
    """What `engine.read` returns. `dispatch` has the arguments of `dispatched_kva`."""
    if not isinstance(path, str | os.PathLike) or not Path(path).is_file():
        raise InputError(f"there is no OpenDSS file {path}")
    if importlib.util.find_spec("opendssdirect") is None:
        raise InputError(
            'an OpenDSS file needs the package opendssdirect.py: install vvc-fast with its extra "opendss"'
        )
    added = None if regulators is None else {f"transformer.{str(one.trafo).lower()}": _keys(one) for one in regulators}
    if len(added or ()) < len(regulators or ()):
        raise InputError("regulators names one transformer twice")
    request = {
        "path": str(Path(path).absolute()),
        "with_shapes": with_shapes,
        "regulators": added,
        "dispatch": dispatch,
    }
    child = _run_engine(request)
    if not child.stdout:
        last_words = child.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise InputError(
            f"{path}: the OpenDSS engine failed on it ({''.join(last_words) or f'code {child.returncode}'})"
        )
    answer: dict[str, Any] | str = pickle.loads(child.stdout)
    if isinstance(answer, str):
        raise InputError(f"{path}: {answer}")
    return answer
