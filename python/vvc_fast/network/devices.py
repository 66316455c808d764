"""The elements whose power is an input.

Devices are the sgens, loads and storage units, in that order. With D devices, channel d holds the P of
device d in MW and channel D + d its Q in Mvar, before `scaling` and with the sign of its kind. After
those, each source has a channel for the shift of its voltage from the set-point, in pu.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.network.elements import Elements

SIGNS = {"sgen": 1.0, "load": -1.0, "storage": -1.0}


@dataclass(frozen=True)
class Devices:
    kinds: dict[str, Elements]
    bus_rows: Ints
    in_service: Bools
    scaling: Floats
    """Zero for an element that is out of service."""
    defaults: Floats
    """The network's own value of every channel."""
    shares: Floats
    """(devices, 4): the constant-current share of P and Q, then the constant-impedance share."""
    listed_rating_mva: Floats
    """Of each sgen; NaN where the network gives none."""
    added: Bools
    """The sgens that `Feeder.with_pv` made."""
    sources: Elements
    source_vm_pu: Floats
    """Their set-points before any change."""

    def __len__(self) -> int:
        return len(self.bus_rows)

    @cached_property
    def signs(self) -> Floats:
        return np.concatenate([np.full(len(elements), SIGNS[kind]) for kind, elements in self.kinds.items()])

    @property
    def sgen_p_mw(self) -> Floats:
        return self.defaults[self.channels("sgen")]

    @property
    def source_channels(self) -> slice:
        return slice(2 * len(self), len(self.defaults))

    def channels(self, kind: str, quantity: str = "p") -> slice:
        first = len(self) if quantity == "q" else 0
        for name, elements in self.kinds.items():
            if name == kind:
                break
            first += len(elements)
        return slice(first, first + len(self.kinds[kind]))
