"""Voltage limits that belong to single buses or voltage levels."""

import re
from collections.abc import Mapping

import numpy as np

from vvc_fast.common import checks
from vvc_fast.common.arrays import Bools, Floats
from vvc_fast.exceptions import InputError, name_some
from vvc_fast.network.model import NetworkModel
from vvc_fast.network.selection import Selection

_LEVEL = re.compile(r"\s*(\d*\.?\d+)\s*(k?)v\s*", re.IGNORECASE)


def at_level(option: str, label: object, nominal_kv: Floats) -> Bools | None:
    """The buses of the voltage level that a label such as "0.4 kV" names; None for any other label."""
    if not (level := _LEVEL.fullmatch(str(label))):
        return None
    chosen = np.isclose(nominal_kv, float(level[1]) * (1 if level[2] else 1e-3), rtol=1e-3)
    if not chosen.any():
        known = name_some(f"{kv:g} kV" for kv in np.unique(nominal_kv))
        raise InputError(f"{option}: no bus has the voltage {label!r}; the levels are {known}")
    return chosen


def own_limits(network: NetworkModel, selection: Selection) -> Floats:
    """(buses, [min, max]), NaN where a bus has none. Its own come first, then its level's, then the net's."""
    limits = network.stored_limits.vm_pu.copy() if selection.net_limits else np.full((len(network.buses), 2), np.nan)
    given = {} if selection.vm_limits_pu is None else selection.vm_limits_pu
    if not isinstance(given, Mapping):
        raise InputError('vm_limits_pu must map buses or voltage levels to two limits, such as {"0.4 kV": [0.9, 1.1]}')
    by_bus = {}
    for key, pair in given.items():
        values = checks.float_array(f"vm_limits_pu of {key!r}", pair)
        if values.shape != (2,):
            raise InputError(f"vm_limits_pu of {key!r} must be a lower and an upper limit, not {pair!r}")
        try:
            checks.voltage_limits(*values.tolist())
        except InputError as error:
            raise InputError(f"vm_limits_pu of {key!r}: {error}") from None
        if (chosen := at_level("vm_limits_pu", key, network.nominal_kv)) is not None:
            limits[chosen] = values
        else:
            by_bus[key] = values
    if by_bus:
        limits[network.buses.locate(by_bus, "vm_limits_pu")] = list(by_bus.values())
    return limits
