"""One switching state of an unbalanced feeder, in the form that the core solves."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from vvc_fast import _core
from vvc_fast.common.arrays import Bools, Complexes, Floats, Ints
from vvc_fast.network.devices import Devices
from vvc_fast.network.inverters import Inverters
from vvc_fast.network.model import State
from vvc_fast.network.phases.agreement import LOAD_LEVELS, check_agreement, reachable_tolerance_pu
from vvc_fast.network.phases.net import Piece
from vvc_fast.network.phases.reactance import PhaseReactance
from vvc_fast.network.phases.reduction import distinct_monitors
from vvc_fast.network.phases.substitution import Substitution
from vvc_fast.network.phases.wiring import NO_LOAD, Wiring
from vvc_fast.network.solver.factor import pair, sparse_lu
from vvc_fast.network.solver.topology import Cases, Topology, generator_damping

_HEAVY_DROP_PU = 0.1
_MIN_RANDOM_MVA = 1e-3


class PhaseTopology(Topology):
    """The core's nodes are the live ports, the sources, three for each polyphase inverter, and one without supply."""

    circuit: Wiring

    def __init__(
        self, state: State, wiring: Wiring, devices: Devices, inverters: Inverters, watched_rows: Ints
    ) -> None:
        super().__init__(state, wiring, devices, inverters, watched_rows)
        self._ports = np.flatnonzero(wiring.live)
        self._check_against_origin()

    @cached_property
    def reactance(self) -> PhaseReactance:
        return PhaseReactance(self.circuit, self._inverters.rows, self._watched_rows)

    @cached_property
    def unread_channels(self) -> Bools:
        return np.tile(~self.circuit.device_ports.supplied, 2)

    @property
    def shape(self) -> str:
        return "unbalanced"

    @property
    def identity(self) -> list[Any]:
        return self.circuit.identity

    @property
    def ratings(self) -> list[Any]:
        return [abs(terms).sum(axis=1).round(1) for _, terms in self.circuit.monitors]

    def _load_currents(self) -> Complexes:
        """(ports, 3): loads of about the devices' own size, at random angles."""
        wiring, sizes = self.circuit, np.zeros(len(self.circuit.live))
        for one, ports in zip(wiring.attachments, wiring.legs, strict=True):
            sizes[ports] += max(abs(one.power_mva), _MIN_RANDOM_MVA) / len(ports)
        generator = np.random.default_rng(0)
        drawn = generator.uniform(0.5, 1, (len(sizes), 3)) * np.exp(2j * np.pi * generator.random((len(sizes), 3)))
        return np.asarray(-(sizes * wiring.live)[:, None] * drawn)

    def _load_share(self, no_load: Complexes) -> tuple[float, float]:
        """The share of the loads to put in the factors, and the drop that it causes. Light feeders need none."""
        wiring = self.circuit
        loaded, drawn = wiring.response(1.0, wiring.source_currents[:, None])[:, 0], wiring.rated_load
        # A floating star point shows only under uneven load.
        uneven = wiring.response(NO_LOAD, (drawn * (1 + np.arange(len(drawn)) % 2) * no_load)[:, None])
        drop_pu = float(np.abs(no_load - loaded)[self._ports].max())
        share = 1.0 if np.abs(uneven[self._ports]).max() > 10 else 0.5 if drop_pu > _HEAVY_DROP_PU else NO_LOAD
        return share, share * max(drop_pu, 0.5 * (share == 1))

    def _monitors(self, substitution: Substitution) -> list[list[_core.BranchMonitor]]:
        wiring, listed = self.circuit, []
        currents, equipment = wiring.source_currents[:, None] + self._load_currents(), wiring.equipment
        volts = wiring.conductor_volts(NO_LOAD, currents)
        if equipment:
            # The currents on the two sides of a regulator are in proportion only as long as it stays.
            moved = sparse_lu(wiring.with_loads(NO_LOAD) + equipment.change(len(volts), 1))
            volts[:, -1] = moved.solve(wiring.incidence @ currents[:, -1])
        for (branches, terms), own_equipment in zip(wiring.monitors, (None, equipment), strict=True):
            moving = np.flatnonzero(np.diff(own_equipment.monitors.indptr)) if own_equipment else branches[:0]
            loadings = terms @ volts
            loadings[moving] = 0
            rows = np.union1d(distinct_monitors(loadings), moving)
            own = sparse.lil_array(substitution.of_loadings(terms[rows]))
            ends = zip(branches[rows].tolist(), own.rows, own.data, strict=True)
            monitors: list[_core.BranchMonitor] = [
                {"branch": branch, "terms": list(zip(nodes, map(pair, factors), strict=True))}
                for branch, nodes, factors in ends
            ]
            if own_equipment:
                for row, monitor in zip(rows.tolist(), monitors, strict=True):
                    monitor["terms"] += own_equipment.monitor_terms(row, substitution.size)
            listed.append(monitors)
        return listed

    @cached_property
    def description(self) -> _core.NetworkDescription:
        wiring, ports = self.circuit, self._ports
        no_load = wiring.response(NO_LOAD, wiring.source_currents[:, None])[:, 0]
        share, min_drop = self._load_share(no_load)
        substitution = Substitution(wiring, share, self._load_currents()[ports])
        monitors = self._monitors(substitution)
        monitored = [value for kind in monitors for monitor in kind for value, _ in monitor["terms"]]
        position = np.cumsum(wiring.live) - 1
        bundles, bus_nodes, device_nodes = self._bundles(position, len(ports) + len(wiring.feeds))
        set_points = [feed.vm_pu if feed else 1.0 for feed in wiring.feeds]
        start = np.concatenate([no_load[ports], set_points, np.ones(3 * len(bundles) + 1)])
        fixed_power = np.zeros(len(start), dtype=complex)
        legs: list[_core.Leg] = []
        laws: dict[tuple[Piece, ...], int] = {}
        for device, (one, own) in enumerate(zip(wiring.attachments, wiring.legs, strict=True)):
            for port, part in zip(own.tolist(), one.shares, strict=True):
                if one.kind == "fixed" and wiring.live[port]:
                    fixed_power[position[port]] += complex(
                        part.real * one.power_mva.real, part.imag * one.power_mva.imag
                    )
                elif one.kind != "sgen" and wiring.live[port]:
                    ratio, law = (
                        wiring.base_volts[port] / one.rated_volts if one.law else 1.0,
                        laws.setdefault(one.law, len(laws)),
                    )
                    legs.append(
                        {"device": device, "node": int(position[port]), "share": pair(part), "ratio": ratio, "law": law}
                    )
        description: _core.NetworkDescription = {
            "factor": {"ported": substitution.native(monitored)},
            "source_current": [pair(value) for value in wiring.source_currents[ports]],
            "start_voltage": [pair(value) for value in start],
            "start_vm": np.abs(start).tolist(),
            "fixed_power": [pair(value) for value in fixed_power],
            "held": self._voltage_controls(position, no_load),
            "loss_terms": substitution.loss_terms,
            "devices": self._native_devices(device_nodes % len(start)),
            "voltage_dependent": [],
            "inverters": self._native_inverters(device_nodes % len(start)),
            "sources": self._sources(position),
            "monitors": monitors,
            "bus_nodes": (bus_nodes % len(start)).tolist(),
            "watched_nodes": (bus_nodes[self._watched_rows] % len(start)).tolist(),
            "phases": {
                "shunts": [pair(value) for value in share * wiring.rated_load[ports]],
                "min_drop": min_drop,
                "legs": legs,
                "laws": [
                    [{"low": one.low, "high": one.high, "coefficients": [*map(pair, one.coefficients)]} for one in law]
                    for law in laws
                ],
                "bundles": bundles,
            },
        }
        if wiring.equipment:
            description["equipment"], description["regulators"] = wiring.equipment.native(
                substitution.places, substitution.size, substitution.block
            )
        return description

    def _bundles(self, position: Ints, first_node: int) -> tuple[list[_core.Bundle], Ints, Ints]:
        """With the node of each bus and of each device, or -1 for that without supply. Loads have legs instead."""
        wiring = self.circuit
        bundles: list[_core.Bundle] = []
        bus_nodes, device_nodes = np.full(len(wiring.members), -1), np.full(len(self._devices), -1)
        for row in np.flatnonzero(wiring.bus_ports.supplied):
            bus_nodes[row] = position[wiring.members[row][0]]
        for device in np.flatnonzero(wiring.device_ports.supplied[: len(self._devices.kinds["sgen"])]).tolist():
            row, own = self._devices.bus_rows[device], position[wiring.legs[device]].tolist()
            if len(own) > 1:
                bus_nodes[row] = first_node + 3 * len(bundles)
                shares = [share.real for share in wiring.attachments[device].shares]
                bundles.append({"node": int(bus_nodes[row]), "members": list(zip(own, shares, strict=True))})
            device_nodes[device] = bus_nodes[row]
        return bundles, bus_nodes, device_nodes

    def _sources(self, position: Ints) -> list[_core.Source]:
        sources: list[_core.Source] = []
        for node, feed in enumerate(self.circuit.feeds, len(self._ports)):
            if feed is None:
                sources.append({"node": None, "drives": []})
            else:
                ports, drives = position[feed.ports].tolist(), feed.currents / feed.vm_pu
                sources.append({"node": node, "drives": list(zip(ports, map(pair, drives), strict=True))})
        return sources

    def _voltage_controls(self, position: Ints, no_load: Complexes) -> list[_core.HeldNode]:
        wiring, held = self.circuit, list["_core.HeldNode"]()
        own = [
            (one.voltage_control, ports)
            for one, ports in zip(wiring.attachments, wiring.legs, strict=True)
            if one.voltage_control and wiring.live[ports].all()
        ]
        if not own:
            return held
        shares, unit = np.zeros((len(no_load), len(own))), np.exp(1j * np.angle(no_load))[:, None]
        for column, (_, ports) in enumerate(own):
            shares[ports, column] = 1 / len(ports)
        response = shares.T @ (wiring.response(NO_LOAD, -1j * unit * shares) / unit)
        # Any of them may be at a limit, so each corrects only its own error, and leaves room for the others' doing so.
        gains = np.diag(generator_damping(np.diag(np.diag(response))) / np.abs(response.real).sum(axis=1))
        for (control, ports), gain in zip(own, gains.tolist(), strict=True):
            nodes, vm_pu = position[ports].tolist(), control.volts / wiring.base_volts[ports[0]]
            limits = control.q_range_mvar
            held.append({"nodes": nodes, "vm": vm_pu, "start_q": control.start_q_mvar, "q_range": limits, "gain": gain})
        return held

    def _check_against_origin(self) -> None:
        wiring, defaults = self.circuit, self._devices.defaults
        rows = [row for row, own in enumerate(wiring.members) if len(own) == 1 and wiring.live[own[0]]]

        def solve(description: _core.NetworkDescription, levels: Floats = LOAD_LEVELS) -> Floats:
            network = self.native if description is self.description else _core.Network(description)
            return self.solve(Cases.of(np.outer(levels, defaults), regulating=False), 0, network).vm_pu[rows]

        if np.isnan(solve(self.description)).any():
            self.description["min_step_pu"] = reachable_tolerance_pu(self.description, solve)
            del self.native
        check_agreement(wiring, self.description, lambda own: solve(own, LOAD_LEVELS[:1])[:, 0], rows)
