"""Has a child process read an OpenDSS file."""

import importlib.util
import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from vvc_fast.common.storage import PathLike, plain
from vvc_fast.exceptions import InputError
from vvc_fast.network.regulators import Regulator


def is_opendss(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and Path(path).suffix.lower() == ".dss"


def _keys(regulator: Regulator) -> dict[str, Any]:
    if regulator.element != "trafo":
        raise InputError('every transformer of an OpenDSS feeder is a "trafo", whose second winding is its "lv" side')
    return {key: value for key, value in vars(regulator).items() if value is not None}


def read_circuit(
    path: PathLike, *, with_shapes: bool = False, regulators: Sequence[Regulator] | None = None
) -> dict[str, Any]:
    """What `engine.read` returns."""
    if not isinstance(path, str | os.PathLike) or not Path(path).is_file():
        raise InputError(f"there is no OpenDSS file {path}")
    if importlib.util.find_spec("opendssdirect") is None:
        raise InputError(
            'an OpenDSS file needs the package opendssdirect.py: install vvc-fast with its extra "opendss"'
        )
    added = None if regulators is None else {f"transformer.{str(one.trafo).lower()}": _keys(one) for one in regulators}
    if len(added or ()) < len(regulators or ()):
        raise InputError("regulators names one transformer twice")
    # The child finds the packages that we found, and none in the folder that it starts in.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(Path(one).absolute()) for one in sys.path if one)}
    with tempfile.TemporaryDirectory() as scratch:
        arguments = [str(Path(path).absolute()), str(with_shapes), scratch]
        command = [sys.executable, "-P", "-B", "-m", "vvc_fast.network.opendss.engine", *arguments]
        child = subprocess.run(
            command, input=json.dumps(plain(added)).encode(), capture_output=True, env=environment, check=False
        )
    if not child.stdout:
        last_words = child.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise InputError(
            f"{path}: the OpenDSS engine failed on it ({''.join(last_words) or f'code {child.returncode}'})"
        )
    answer: dict[str, Any] | str = pickle.loads(child.stdout)
    if isinstance(answer, str):
        raise InputError(f"{path}: {answer}")
    return answer
