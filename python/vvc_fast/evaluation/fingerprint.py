"""Digests of what decides a Monte Carlo study's days, by which a checkpoint is recognised.

Stored checkpoints hold these digests, so what goes into them must not change between releases.
A newer option enters only where it is used.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vvc_fast.common.digest import digest_of
from vvc_fast.control.base import Control, Run
from vvc_fast.control.baselines import VoltVarCurve
from vvc_fast.control.laws import law_of
from vvc_fast.control.schedule import Schedule, windows_of
from vvc_fast.control.schedule_table import OPTIONAL_COLUMNS, curve_columns
from vvc_fast.control.settings import IncrementalLaw
from vvc_fast.network.balanced.topology import BalancedTopology
from vvc_fast.network.phases.wiring import Wiring
from vvc_fast.network.solver.topology import Topology
from vvc_fast.profiles.signals import Signals
from vvc_fast.simulation.setup import Setup
from vvc_fast.uncertainty.model import DayModel

_FIRST_SETTINGS = (
    "step_ms", "interval_ends", "stage_starts", "vm_min", "vm_max", "protection", "ramp", "noise_pu", "delay_steps",
)  # fmt: skip
# These follow from other parts, or have a digest of their own.
_NO_CHOICES = ("seed", "inverter_places", "loading_steps", "clock_ms", "period_starts")
_LATER_STAGES = ("second_stages", "cessation")


def _topology(topology: Topology) -> list[Any]:
    if not isinstance(topology, BalancedTopology):
        return topology.identity
    circuit = topology.circuit
    admittance = circuit.admittance.sorted_indices()
    return [
        [admittance.indptr, admittance.indices, admittance.data, circuit.bus_ports.nodes, topology.base_mva],
        [circuit.sources, circuit.voltage[circuit.sources], np.nan_to_num(circuit.vm_set)],
        np.delete(circuit.injection, circuit.sources),
    ]


def _if_used(**options: Any) -> list[Any]:
    return [[name, value] for name, value in options.items() if np.size(value) and np.any(value)]


def of_network(setup: Setup) -> list[Any]:
    grid = setup.run.grid
    devices, inverters = grid.devices, grid.inverters
    return [
        [_topology(topology) for _, _, topology in setup.run.topologies],
        [
            devices.bus_rows,
            devices.scaling,
            devices.shares,
            grid.watched.tolist() if grid.network.phasing else grid.watched.to_numpy(),
        ],
        [inverters.rows, inverters.rating_mva, inverters.q_min_mvar, inverters.q_max_mvar],
        *map(list, inverters.capabilities.items()),
        *(grid.equipment.identity if grid.equipment else []),
    ]


def of_settings(setup: Setup) -> dict[str, Any]:
    settings: dict[str, Any] = dict(setup.settings)
    settings["stage_starts"] = settings.pop("topology_starts")
    protection = settings["protection"] = settings["protection"] and {
        name: value for name, value in settings["protection"].items() if name not in _LATER_STAGES
    }
    later = {name: value for name, value in settings.items() if name not in _FIRST_SETTINGS + _NO_CHOICES and value}
    if protection and (ramp_steps := protection.pop("ramp_steps")):
        later["ramp_steps"] = ramp_steps
    return {name: settings[name] for name in _FIRST_SETTINGS} | later


def of_tables(signals: Signals) -> list[Any]:
    return [
        [t.times_ms, t.values, t.channels, t.columns, t.factors, *_if_used(interpolate=t.interpolate)]
        for t in signals.tables
    ]


def of_control(control: Control, run: Run) -> Any:
    """Its laws, under the keys that the first release had for them."""
    laws: list[Any] = law_of(control, run)
    if not isinstance(control, Schedule):
        law = laws[0]["law"]
        parts = {"volt_watt": law["volt_watt"]} | ({} if law["reactive"] == "none" else law["reactive"])
        return {kind: _first_keys(part) for kind, part in parts.items() if part} or "none"
    rows = []
    for setting, window in zip(windows_of(control).settings, laws, strict=True):
        ((kind, part),) = window["law"]["reactive"].items()
        row = {"first_step": window["first_step"], "leak": part["filter_coefficient"]}
        if isinstance(setting, IncrementalLaw):
            row |= {"eta": part["eta"], "eta_per_rating": part["eta_per_rating"], "deadband": setting.deadband_pu}
        elif isinstance(setting, VoltVarCurve):
            (_, low, high, last), inject, absorb = setting.v_pu, setting.q_pu[0], -setting.q_pu[-1]
            steepness = 1 / (last - high) if inject or absorb else 0.0
            row |= {"low": low, "high": high, "steepness": steepness, "inject": inject, "absorb": absorb}
            row |= {name: value for name, value in curve_columns(setting).items() if name in OPTIONAL_COLUMNS}
        rows.append(row)
    return {"bands" if kind == "volt_var" else kind: rows}


def _first_keys(law: Mapping[str, Any]) -> dict[str, Any]:
    return {"leak" if key == "filter_coefficient" else key: value for key, value in law.items() if value is not None}


def of_ratings(setup: Setup) -> str:
    """Apart from the rest, since the checkpoints of the first release lack it."""
    return digest_of(setup.run.grid.topologies[0].ratings)


def of_later_stages(setup: Setup) -> str:
    """The protection's second stages and cessation, or "" without them.

    Apart from the rest, since checkpoints that were saved with an IEEE protection before it had them must still open.
    """
    protection: Mapping[str, Any] = setup.settings["protection"] or {}
    stages = {name: protection[name] for name in _LATER_STAGES if name in protection}
    return digest_of(stages) if stages else ""


def _wiring(wiring: Wiring) -> list[Any]:
    """What `Wiring.identity` leaves out: mutual impedances, angles, the loads' laws, and fixed powers."""
    admittance, currents = wiring.admittance.sorted_indices().tocoo(), wiring.source_currents
    scales = np.maximum(np.abs(wiring.admittance.diagonal())[admittance.row], 1e-30)
    return [
        (admittance.data / scales).round(6),
        (currents / np.maximum(np.abs(currents), 1e-30)).round(6),
        [
            [
                [np.array([piece.low, piece.high, *piece.coefficients]) for piece in one.law],
                np.array(one.power_mva * one.scaling * one.in_service * (one.kind == "fixed")),
                one.voltage_control and [one.voltage_control.volts, one.voltage_control.q_range_mvar],
            ]
            for one in wiring.attachments
        ],
    ]


def later_digests(setup: Setup) -> dict[str, str]:
    """What the first fingerprints left out of the network. A new input gets a new name here."""
    circuits = [topology.circuit for _, _, topology in setup.run.topologies]
    parts = {
        "circuit": [_wiring(circuit) for circuit in circuits if isinstance(circuit, Wiring)],
        "branch ratings": [topology.ratings for _, _, topology in setup.run.topologies],
        "regulators": [circuit.equipment.identity for circuit in circuits if circuit.equipment],
    }
    return {name: digest_of(part) for name, part in parts.items()}


def fingerprint(setup: Setup, model: DayModel, controls: Mapping[str, Control]) -> dict[str, str]:
    """A digest for each part of the study, under the name that a message calls it by."""
    powers, replay, past = slice(2 * model.devices), model.replay, None
    if replay is not None:
        past = [of_tables(replay.past), replay.past.constants[powers], replay.blocks, replay.references[:, powers]]
    parts = {
        "network": of_network(setup),
        "forecast": [
            setup.run.start.isoformat(),
            model.forecast[:, powers],
            *_if_used(source=model.forecast[:, powers.stop :]),
        ],
        "uncertainty model": [
            *(model.correlation_time_s, model.groups, past, model.ceilings[powers]),
            *_if_used(source_pu=model.source_pu, source=replay.references[:, powers.stop :] if replay else 0),
            *_if_used(whole_days=replay is not None and replay.whole_days),
        ],
        "controls": [[name, of_control(control, setup.run)] for name, control in controls.items()],
        "seed": setup.settings["seed"],
        "simulation settings": of_settings(setup),
    }
    return {name: digest_of(part) for name, part in parts.items()}
