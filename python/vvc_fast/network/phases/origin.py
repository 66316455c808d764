"""From an unbalanced network to a `NetworkModel`, whose buses are terminals."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.common.clock import Moment
from vvc_fast.exceptions import InputError
from vvc_fast.network.changes import Change
from vvc_fast.network.devices import KINDS, SIGNS, Devices, own_q_per_p
from vvc_fast.network.elements import Elements
from vvc_fast.network.model import NetworkModel, Phasing, State, StoredLimits
from vvc_fast.network.phases.net import Attachment, Conductors, Pair, PhaseNet, even_shares
from vvc_fast.network.phases.terminals import Terminal, Terminals, is_split_phase
from vvc_fast.network.phases.wiring import Wiring


@dataclass(frozen=True, eq=False)
class PhaseState:
    origin: "PhaseOrigin"
    conductors: Conductors
    since: Moment | None

    def circuit(self, devices: Devices) -> Wiring:
        attachments = self.origin.net.attachments
        solved = self.conductors.volts is not None and not any(one.added for one in attachments)
        conductors = self.conductors if solved else replace(self.conductors, volts=None)
        return Wiring(conductors, self.origin.terminals, attachments, devices)

    def own_voltages(self, devices: Devices, channels: Floats) -> Floats:
        raise InputError('sampler="pandapower" is for balanced feeders; leave it out')


class PhaseOrigin:
    def __init__(self, net: PhaseNet, watched: Iterable[object] | None) -> None:
        order = [*SIGNS, "fixed"]
        self.net = replace(net, attachments=sorted(net.attachments, key=lambda one: order.index(one.kind)))
        self.terminals, self._watched = Terminals(self.net, watched), watched

    def states_after(self, changes: Sequence[Change]) -> tuple[list[pd.Timestamp | pd.Timedelta], Sequence[State]]:
        times, states = self.net.tool.states_after(changes) if changes else ([], [(None, self.net.conductors)])
        known: dict[int, PhaseState] = {}
        return times, [known.setdefault(id(one), PhaseState(self, one, since)) for since, one in states]

    def of_kind(self, kind: str) -> list[Attachment]:
        return [one for one in self.net.attachments if one.kind == kind]

    def _across_240_volts(self, load: Attachment) -> Pair | None:
        """The two legs of the centre-tapped service that a single-phase load is on, if it is on one."""
        legs = [(load.pairs[0][0], other) for other in (1, 2, 3)] if len(load.pairs) == 1 else []
        return next(((min(pair), max(pair)) for pair in legs if is_split_phase(self.net, load.site, pair)), None)

    def homes(self, load_rows: Ints) -> Ints:
        """A home on a 120/240 V service is often written as a load on each leg, and perhaps one across both."""
        loads, counts = self.of_kind("load"), Counter[object]()
        homes: dict[object, int] = {}
        for row in load_rows.tolist():
            site, terminal = loads[row].site, frozenset(loads[row].pairs[0])
            counts[site, terminal] += 1
            homes.setdefault((site, counts[site, terminal]) if self._across_240_volts(loads[row]) else row, row)
        return np.array(list(homes.values()), dtype=np.int64)

    def with_pv(self, load_rows: Ints, p_mw: Floats, rating_mva: Floats) -> NetworkModel:
        loads, places = self.of_kind("load"), []
        for load in (loads[row] for row in load_rows):
            pairs = tuple(pair for pair, share in zip(load.pairs, load.shares, strict=True) if share) or load.pairs
            if (legs := self._across_240_volts(load)) and set(legs) != set(pairs[0]):
                pairs = (legs,)
            name = None if isinstance(load.id, str) and load.name == load.id else f"pv at load {load.id}"
            places.append((load.id, name, Terminal(load.site, pairs)))
        return self._with_sgens(places, p_mw, rating_mva)

    def with_plants(self, buses: Sequence[object], p_mw: Floats, rating_mva: Floats) -> NetworkModel:
        terminals = self.terminals.of_plants(buses)
        places = [(f"bus_{bus}", f"pv at bus {bus}", one) for bus, one in zip(buses, terminals, strict=True)]
        return self._with_sgens(places, p_mw, rating_mva)

    def _with_sgens(
        self, places: Sequence[tuple[int | str, str | None, Terminal]], p_mw: Floats, rating_mva: Floats
    ) -> NetworkModel:
        """Each place has the stem of an id, for a network whose ids are text, and a name if that is not the id."""
        taken, added = {one.id for one in self.of_kind("sgen")}, []
        numbered = max((one + 1 for one in taken if isinstance(one, int)), default=0)
        by_text = isinstance(next((one.id for one in self.net.attachments), ""), str)
        for index, (stem, name, terminal) in enumerate(places):
            own: int | str = f"pv_{stem}" if by_text else numbered + index
            while own in taken:
                own = f"{own}_"
            taken.add(own)
            added.append(
                Attachment(
                    kind="sgen",
                    id=own,
                    name=name or own,
                    site=terminal.site,
                    pairs=terminal.pairs,
                    shares=even_shares(terminal.pairs),
                    power_mva=float(p_mw[index]),
                    rating_mva=float(rating_mva[index]),
                    added=True,
                )
            )
        return PhaseOrigin(replace(self.net, attachments=self.net.attachments + added), self._watched).network()

    def network(self) -> NetworkModel:
        net, terminals, sgens = self.net, self.terminals, self.of_kind("sgen")
        rows, sites = range(len(terminals.listed)), np.array([one.site for one in terminals.listed], dtype=np.int64)
        if not len(rows):
            raise InputError("the network has no load and no PV; name the voltages to solve for in watched_buses")
        watched = [row for row in rows if len(terminals.listed[row].pairs) == 1]
        live = np.setdiff1d(list(terminals.phases), net.source_sites)
        return NetworkModel(
            buses=Elements("bus", pd.Index([*map(terminals.label, rows)], dtype=object), np.full(len(rows), None)),
            nominal_kv=net.site_volts[sites] * np.sqrt(3) / 1000,
            coordinates=net.coordinates,
            branches=net.branches,
            branch_kinds=net.branch_kinds,
            source_bus_rows=net.source_sites,
            devices=self._devices(),
            stored_limits=StoredLimits(
                q_mvar=np.reshape([one.q_range_mvar for one in sgens], (-1, 2)),
                capabilities={},
                uncontrollable=np.zeros(len(sgens), dtype=bool),
                vm_pu=np.full((len(rows), 2), np.nan),
            ),
            origin=self,
            phasing=Phasing(
                sites=len(net.site_names),
                site_rows=sites,
                conductors=[one.conductors for one in terminals.listed],
                base_volts=np.array([terminals.base_volts(row) for row in rows]),
                watched_rows=np.array(watched if terminals.watched is None else terminals.watched, dtype=np.int64),
                live_sites_kv=pd.Series(net.site_volts * np.sqrt(3) / 1000, net.site_names).iloc[live],
            ),
        )

    def _devices(self) -> Devices:
        listed, sgens = [one for one in self.net.attachments if one.kind in SIGNS], self.of_kind("sgen")
        power_mva = np.array([one.power_mva for one in listed], dtype=complex)

        def elements(kind: str) -> Elements:
            ids, names = [one.id for one in self.of_kind(kind)], [one.name for one in self.of_kind(kind)]
            whole = all(isinstance(one, int) for one in ids)
            return Elements(kind, pd.Index(ids, dtype=np.int64 if whole else object), np.array(names, dtype=object))

        rows = [self.terminals.row(one.site, one.pairs[: None if one.kind == "sgen" else 1]) for one in listed]
        own_ratios = own_q_per_p(power_mva * [one.kind == "load" for one in listed])
        ratios = [own if one.q_per_p is None else one.q_per_p for one, own in zip(listed, own_ratios, strict=True)]
        return Devices(
            kinds={kind: elements(kind) for kind in SIGNS if kind in KINDS or self.of_kind(kind)},
            bus_rows=np.array(rows, dtype=np.int64),
            in_service=np.array([one.in_service for one in listed], dtype=bool),
            scaling=np.array([one.scaling * one.in_service for one in listed], dtype=float),
            defaults=np.concatenate([power_mva.real, power_mva.imag, np.zeros(len(self.net.sources))]),
            shares=np.zeros((len(listed), 4)),
            listed_rating_mva=np.array([one.rating_mva for one in sgens], dtype=float),
            peak_mw=np.array(
                [one.power_mva.real if one.peak_mw is None else one.peak_mw for one in sgens], dtype=float
            ),
            max_p_mw=np.array([one.max_p_mw for one in sgens], dtype=float),
            q_per_p=np.array(ratios, dtype=float),
            added=np.array([one.added for one in sgens], dtype=bool),
            sources=self.net.sources,
            source_vm_pu=self.net.source_vm_pu,
        )
