"""Has a child process read an OpenDSS file."""

import importlib.util
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from vvc_fast.common.storage import PathLike
from vvc_fast.exceptions import InputError


def is_opendss(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and Path(path).suffix.lower() == ".dss"


def read_circuit(path: PathLike, *, with_shapes: bool = False) -> dict[str, Any]:
    """What `engine.read` returns."""
    if not isinstance(path, str | os.PathLike) or not Path(path).is_file():
        raise InputError(f"there is no OpenDSS file {path}")
    if importlib.util.find_spec("opendssdirect") is None:
        raise InputError(
            'an OpenDSS file needs the package opendssdirect.py: install vvc-fast with its extra "opendss"'
        )
    # The child finds the packages that we found, and none in the folder that it starts in.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(Path(one).absolute()) for one in sys.path if one)}
    with tempfile.TemporaryDirectory() as scratch:
        arguments = [str(Path(path).absolute()), str(with_shapes), scratch]
        command = [sys.executable, "-P", "-B", "-m", "vvc_fast.network.opendss.engine", *arguments]
        child = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, env=environment, check=False)
    if not child.stdout:
        last_words = child.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise InputError(
            f"{path}: the OpenDSS engine failed on it ({''.join(last_words) or f'code {child.returncode}'})"
        )
    answer: dict[str, Any] | str = pickle.loads(child.stdout)
    if isinstance(answer, str):
        raise InputError(f"{path}: {answer}")
    return answer
