"""The reactive and voltage limits in a pandapower net."""

from typing import Any

import numpy as np

from vvc_fast.common.arrays import Floats
from vvc_fast.network.model import StoredLimits
from vvc_fast.network.pandapower.inspection import numbers

# pandapower's words for "no limit".
_NO_Q_LIMIT_MVAR, _NO_VM_LIMITS_PU = 1e6, (0.0, 2.0)


def stored_limits(net: Any) -> StoredLimits:
    sgen = net.sgen
    q_mvar = np.column_stack([numbers(sgen, "min_q_mvar"), numbers(sgen, "max_q_mvar")])
    vm_pu = np.column_stack([numbers(net.bus, "min_vm_pu"), numbers(net.bus, "max_vm_pu")])
    controllable, curve_ids = numbers(sgen, "controllable"), numbers(sgen, "id_q_capability_characteristic")
    curved = np.flatnonzero(numbers(sgen, "reactive_capability_curve") == 1).tolist()
    return StoredLimits(
        q_mvar=np.where(np.abs(q_mvar) < _NO_Q_LIMIT_MVAR, q_mvar, np.nan),
        capabilities={row: _curve(net, curve_ids[row], sgen.iloc[row].get("curve_style")) for row in curved},
        # False is pandapower's default, so it says something only beside a True.
        uncontrollable=(controllable == 0) & (controllable == 1).any(),
        vm_pu=np.where((vm_pu > _NO_VM_LIMITS_PU[0]) & (vm_pu < _NO_VM_LIMITS_PU[1]), vm_pu, np.nan),
    )


def _curve(net: Any, curve_id: float, style: object) -> Floats | None:
    if "q_capability_curve_table" not in net:
        return None
    table = net["q_capability_curve_table"]
    points = np.column_stack([numbers(table, column) for column in ("p_mw", "q_min_mvar", "q_max_mvar")])
    points = points[numbers(table, "id_q_capability_curve") == curve_id]
    if not len(points) or not np.isfinite(points).all():
        return None
    points = points[np.argsort(points[:, 0], kind="stable")]
    if str(style) == "constantYValue":
        # Each point holds until the next.
        points = np.column_stack([points[:, 0].repeat(2)[1:], points[:, 1:].repeat(2, axis=0)[:-1]])
    return np.asarray(points)
