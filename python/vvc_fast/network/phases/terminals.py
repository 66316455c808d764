"""The voltages of an unbalanced network that are solved for, which stand where a balanced one has its buses."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vvc_fast.exceptions import InputError, name_some
from vvc_fast.network.phases.net import Pair, PhaseNet

# Under this share of its site's nominal voltage a conductor is a neutral, or dead.
LIVE_SHARE = 0.2
_OPPOSITE_RAD = math.radians(150)
_NEUTRAL = 4


def _volts(net: PhaseNet, site: int, conductor: int) -> complex:
    node = net.conductors.node_of.get((site, conductor))
    return 0j if node is None or net.conductors.volts is None else complex(net.conductors.volts[node])


def is_split_phase(net: PhaseNet, site: int, pair: Pair) -> bool:
    """Whether these are the two legs of a centre-tapped winding."""
    one, other = (_volts(net, site, number) for number in pair)
    live = min(abs(one), abs(other)) > LIVE_SHARE * net.site_volts[site]
    return bool(live and abs(np.angle(one / other)) > _OPPOSITE_RAD)


def terminal_base_volts(net: PhaseNet, site: int, pair: Pair) -> float:
    """Between phases it is sqrt(3) times the site's, and twice it on a centre-tapped winding or to its high leg."""
    base, (one, other) = float(net.site_volts[site]), (_volts(net, site, number) for number in pair)
    if 0 < abs(one - other) < 1.4 * base or (one == other and not all(pair)):
        return base
    low, high = sorted([abs(one), abs(other)])
    high_leg = 0.8 * base < low < 1.2 * base and high > 1.6 * low
    return base * (2 if high_leg or is_split_phase(net, site, pair) else math.sqrt(3))


@dataclass(frozen=True)
class Terminal:
    """Across one pair of conductors, or the mean over several."""

    site: int
    pairs: tuple[Pair, ...]

    @classmethod
    def of(cls, site: int, pairs: Iterable[Pair]) -> "Terminal":
        return cls(site, tuple(pairs))

    @property
    def key(self) -> tuple[int, frozenset[frozenset[int]]]:
        return self.site, frozenset(map(frozenset, self.pairs))

    @property
    def conductors(self) -> str:
        """Such as "1", "1.4" or "1+2+3"."""
        return "+".join(".".join(str(number) for number in pair if number) or "0" for pair in self.pairs)


class Terminals:
    """Those of all attachments, and those that `watched` names."""

    def __init__(self, net: PhaseNet, watched: Iterable[object] | None) -> None:
        self._net = net
        self._sites = {name.casefold(): site for site, name in enumerate(net.site_names)}
        self._rows: dict[object, int] = {}
        self.listed: list[Terminal] = []
        for one in sorted(net.attachments, key=lambda one: (one.added, one.kind != "load")):
            for pair in one.pairs:
                self.row(one.site, [pair])
            if one.kind == "sgen":
                self.row(one.site, one.pairs)
        self.watched = None if watched is None else self._named(watched)

    def row(self, site: int, pairs: Iterable[Pair]) -> int:
        terminal = Terminal.of(site, pairs)
        if terminal.key not in self._rows:
            self._rows[terminal.key] = len(self.listed)
            self.listed.append(terminal)
        return self._rows[terminal.key]

    def label(self, row: int) -> str:
        return f"{self._net.site_names[self.listed[row].site]}.{self.listed[row].conductors}"

    def base_volts(self, row: int) -> float:
        return terminal_base_volts(self._net, self.listed[row].site, self.listed[row].pairs[0])

    @cached_property
    def phases(self) -> dict[int, list[int]]:
        """The live conductors of each site that has any."""
        live: dict[int, list[int]] = {}
        for site, number in sorted(self._net.conductors.node_of):
            if abs(_volts(self._net, site, number)) > LIVE_SHARE * self._net.site_volts[site]:
                live.setdefault(site, []).append(number)
        return live

    def of_plants(self, labels: Iterable[object]) -> list[Terminal]:
        """Where a new plant is connected: at the terminal that is named, or to all phases of the site."""
        net, found, unknown = self._net, [], []
        # A voltage level whose customers are all between phases may have no path to earth.
        earthed: dict[int, bool] = {}
        for one in (one for one in net.attachments if not one.added):
            level, phases = round(net.site_volts[one.site]), set(self.phases.get(one.site, []))
            earthed[level] = earthed.get(level, False) or not all(set(pair) <= phases for pair in one.pairs)
        for label in (str(label).strip() for label in labels):
            site, numbers = self._parsed(label)
            phases_here = self.phases.get(site, [])
            own = [number for number in numbers if number]
            if not phases_here or (numbers and numbers[0] not in phases_here) or len(set(own)) < len(own):
                unknown.append(repr(label))
            elif not numbers:
                found.append(Terminal.of(site, self._all_phases(site, earthed.get(round(net.site_volts[site]), True))))
            elif all((site, number) in net.conductors.node_of for number in own):
                found.append(Terminal.of(site, [(numbers[0], [*numbers, 0][1])]))
            else:
                unknown.append(repr(label))
        if unknown:
            known = name_some(net.site_names[site] for site in self.phases)
            raise InputError(f"buses: no bus or terminal with supply is named {name_some(unknown)}; some are {known}")
        return found

    def _all_phases(self, site: int, earthed: bool) -> list[Pair]:
        phases = self.phases[site][:3]
        if len(phases) == 2 and (not earthed or is_split_phase(self._net, site, (phases[0], phases[1]))):
            return [(phases[0], phases[1])]
        if len(phases) == 3 and not earthed:
            return list(zip(phases, [*phases[1:], phases[0]], strict=True))
        has_neutral = (site, _NEUTRAL) in self._net.conductors.node_of and _NEUTRAL not in self.phases[site]
        return [(phase, _NEUTRAL * has_neutral) for phase in phases]

    def _parsed(self, label: str) -> tuple[int, list[int]]:
        """The site, or -1, and the conductors that are named after it."""
        parts = re.fullmatch(r"(.*?)(?:\.(\d+)(?:\.(\d+))?)?", label, re.S)
        assert parts is not None
        return self._sites.get(parts[1].casefold(), -1), [int(part) for part in parts.groups()[1:] if part]

    def _named(self, labels: Iterable[object]) -> list[int]:
        """A site alone stands for the terminals that it has, or else for each phase to earth."""
        if isinstance(labels, str) or not isinstance(labels, Iterable):
            raise InputError(
                f'watched_buses must be a list of buses or terminals, such as ["34", "47.2"], not {labels!r}'
            )
        at_site: dict[int, list[int]] = {}
        for site, conductor in self._net.conductors.node_of:
            at_site.setdefault(site, []).append(conductor)
        attached: dict[int, list[Pair]] = {}
        for terminal in self.listed:
            attached.setdefault(terminal.site, []).extend(terminal.pairs)
        rows, unknown, low = [], [], []
        for label in (str(label).strip() for label in labels):
            site, numbers = self._parsed(label)
            if site < 0 or not set(numbers) <= {0, *at_site.get(site, [])}:
                unknown.append(repr(label))
                continue
            pairs = [(numbers[0], [*numbers, 0][1])] if numbers else [(number, 0) for number in at_site.get(site, [])]
            min_volts = LIVE_SHARE * self._net.site_volts[site]
            live = [
                (a, b) for a, b in pairs if abs(_volts(self._net, site, a) - _volts(self._net, site, b)) > min_volts
            ]
            low += [label] * bool(numbers and not live)
            rows += [self.row(site, [pair]) for pair in (live if numbers else attached.get(site, live))]
        if unknown:
            known = name_some(self.label(row) for row in range(len(self.listed)))
            raise InputError(f"watched_buses: no bus or terminal is named {name_some(unknown)}; some are {known}")
        if low:
            raise InputError(
                f"watched_buses: {name_some(low)} is a neutral or has no supply, so voltage limits do not fit it"
            )
        return list(dict.fromkeys(rows))
