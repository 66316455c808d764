"""Digests of what decides a Monte Carlo study's days, by which a checkpoint is recognised.

Stored checkpoints hold these digests, so what goes into them must not change between releases.
Numbers enter in single precision, which hides the last-digit differences between machines.
"""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from vvc_fast.network.stage import Stage
from vvc_fast.simulation.setup import Setup
from vvc_fast.uncertainty.model import DayModel


def _chunks(value: Any) -> Iterator[bytes]:
    if isinstance(value, Mapping):
        value = [[key, value[key]] for key in sorted(value)]
    if isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _chunks(item)
    elif isinstance(value, float | np.floating | np.ndarray):
        array = np.asarray(value)
        if np.iscomplexobj(array):
            array = np.stack([array.real, array.imag])
        if array.dtype.kind == "f":
            array = np.where(np.abs(array) < 1e-12, 0, array).astype("<f4")
        yield (repr(array.shape).encode() + array.astype("<i8" if array.dtype.kind in "iu" else "<f4").tobytes())
    else:
        yield f"{value};".encode()


def _digest(value: Any) -> str:
    digest = hashlib.sha256()
    for chunk in _chunks(value):
        digest.update(chunk)
    return digest.hexdigest()[:32]


def _stage(stage: Stage) -> list[Any]:
    circuit = stage.circuit
    admittance = circuit.admittance.sorted_indices()
    return [
        [admittance.indptr, admittance.indices, admittance.data, circuit.bus_ports.nodes, stage.base_mva],
        [circuit.sources, circuit.voltage[circuit.sources], np.nan_to_num(circuit.vm_set)],
        np.delete(circuit.injection, circuit.sources),
    ]


def fingerprint(setup: Setup, model: DayModel, laws: Mapping[str, Any]) -> dict[str, str]:
    """A digest for each part of the study, under the name that a message calls it by."""
    grid, replay = setup.run.grid, model.replay
    devices, inverters = grid.devices, grid.inverters
    past = None
    if replay is not None:
        tables = [[t.times_ms, t.values, t.channels, t.columns, t.factors] for t in replay.past.tables]
        past = [tables, replay.past.constants, replay.blocks, replay.references]
    parts = {
        "network": [
            [_stage(stage) for _, _, stage in setup.run.stages],
            [devices.bus_rows, devices.scaling, devices.shares, grid.watched.to_numpy()],
            [inverters.rows, inverters.rating_mva, inverters.q_min_mvar, inverters.q_max_mvar],
        ],
        "forecast": [setup.run.start.isoformat(), model.forecast],
        "uncertainty model": [model.correlation_time_s, model.groups, past, model.ceilings],
        "controls": list(laws.items()),
        "seed": setup.settings["seed"],
        "simulation settings": {key: value for key, value in setup.settings.items() if key != "seed"},
    }
    return {name: _digest(part) for name, part in parts.items()}
