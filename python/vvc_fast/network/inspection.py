"""Takes a private copy of a pandapower net, and refuses or reports what needs saying about it."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.exceptions import InputError, name_some, warn

MOST_BUSES = 50_000
# pandapower allocates an array as long as the largest bus id.
LARGEST_BUS_ID = 100_000_000

_UNSUPPORTED_TABLES = (
    "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc",
    "bus_dc", "line_dc", "source_dc", "load_dc",
)  # fmt: skip
_UNSUPPORTED_OPTIONS = ("distributed_slack", "tdpf", "enforce_p_lims", "enforce_q_lims")
_SOLVER_OPTIONS = (
    "ac",
    "algorithm",
    "init",
    "init_vm_pu",
    "init_va_degree",
    "max_iteration",
    "numba",
    "recycle",
)
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_CONNECTED_TABLES = ("load", "sgen", "storage", "gen", "ext_grid", "shunt", "line", "trafo", "trafo3w")
_NEEDED_NUMBERS = {
    "bus": ("vn_kv",),
    "load": ("p_mw", "q_mvar", "scaling"),
    "sgen": ("p_mw", "q_mvar", "scaling"),
    "storage": ("p_mw", "q_mvar", "scaling"),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent"),
    "ext_grid": ("vm_pu",),
}
SHARE_COLUMNS = ("const_i_p_percent", "const_i_q_percent", "const_z_p_percent", "const_z_q_percent")


def in_service(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["in_service"].astype(bool)] if "in_service" in table else table


def private_copy(net: Any) -> Any:
    """A checked copy without results, controllers and profiles."""
    import pandapower as pp

    if not isinstance(net, pp.pandapowerNet):
        raise InputError(
            f"net must be a pandapower net, not {type(net).__name__}; for a file use Feeder.from_file"
        )
    if len(net.bus) > MOST_BUSES:
        raise InputError(f"the network has {len(net.bus):,} buses; the limit is {MOST_BUSES:,}")
    if len(net.get("controller", ())):
        warn(f"the network's {len(net.controller)} stored controller(s) are ignored")
    own = pp.create_empty_network(add_stdtypes=False)
    for key, value in net.items():
        if not key.startswith(("_", "res_")) and key not in ("controller", "profiles", "output_writer"):
            own[key] = copy.deepcopy(value)
    problems = _problems(own)
    if problems:
        raise InputError("\n".join(problems))
    own.user_pf_options = {k: v for k, v in own.user_pf_options.items() if k not in _SOLVER_OPTIONS}
    _unify_voltage_dependence(own)
    _warn_of_ignored_taps(own)
    return own


def _problems(net: Any) -> list[str]:
    problems = [
        f"{name} {name_some(in_service(net[name]).index)}: this kind of element is not supported; "
        "take it out of service"
        for name in _UNSUPPORTED_TABLES
        if name in net and len(in_service(net[name]))
    ]
    problems += [
        f"net.user_pf_options has {option}=True, which is not supported; remove it"
        for option in _UNSUPPORTED_OPTIONS
        if net.user_pf_options.get(option)
    ]
    if len(net.bus) and net.bus.index.max() > LARGEST_BUS_ID:
        problems.append(
            f"bus ids must not exceed {LARGEST_BUS_ID:,}; use pandapower's create_continuous_bus_index"
        )
    if not len(in_service(net.ext_grid)) and not in_service(net.gen)["slack"].any():
        problems.append("the network has no source: add an ext_grid, or put one in service")
    for name in ("bus", *_CONNECTED_TABLES):
        table = net[name]
        if table.index.has_duplicates:
            problems.append(f"{name} has repeated ids: {name_some(table.index[table.index.duplicated()])}")
        for column in table.columns.intersection(_BUS_COLUMNS):
            if len(astray := table.index[~table[column].isin(net.bus.index)]):
                problems.append(
                    f"{name}.{column} names a bus that does not exist, at {name} {name_some(astray)}"
                )
        for column in _NEEDED_NUMBERS.get(name, ()):
            values = pd.to_numeric(in_service(table)[column], errors="coerce").astype(float)
            if len(missing := values.index[~np.isfinite(values)]):
                problems.append(
                    f"{name}.{column} is NaN or not a finite number at {name} {name_some(missing)}"
                )
    lines = in_service(net.line)
    void = (lines.length_km == 0) | ((lines.r_ohm_per_km == 0) & (lines.x_ohm_per_km == 0))
    if void.any():
        problems.append(
            f"line {name_some(lines.index[void])} has zero length or impedance; use a closed bus-bus switch instead"
        )
    return problems


def _unify_voltage_dependence(net: Any) -> None:
    """Fills the four share columns, from the two older ones where those are set."""
    modelled = net.user_pf_options.pop("voltage_depend_loads", True)
    zeros = pd.Series(0.0, net.load.index)
    for column in SHARE_COLUMNS:
        new, old = (
            net.load.get(name, zeros).astype(float).fillna(0) for name in (column, column[:8] + "percent")
        )
        net.load[column] = new.where(new != 0, old) if modelled else zeros
    for part in "pq":
        excess = net.load[f"const_i_{part}_percent"] + net.load[f"const_z_{part}_percent"] > 100 + 1e-9
        if excess.any():
            raise InputError(
                f"const_i_{part}_percent and const_z_{part}_percent add up to over 100 at load "
                f"{name_some(net.load.index[excess])}"
            )


def ignored_taps(table: pd.DataFrame) -> pd.Index:
    """Transformers off their neutral tap whose tap pandapower does not apply."""
    if "tap_changer_type" not in table:
        return table.index[:0]
    untyped = table["tap_changer_type"].isna() | table["tap_changer_type"].isin(["", "None", "nan"])
    if "tap_dependency_table" in table:
        untyped &= ~table["tap_dependency_table"].eq(True)
    moved = (table["tap_pos"].astype(float) - table["tap_neutral"].astype(float)).abs() > 0
    return table.index[untyped & moved]


def _warn_of_ignored_taps(net: Any) -> None:
    for name in ("trafo", "trafo3w"):
        if len(ignored := ignored_taps(in_service(net[name]))):
            warn(
                f"{name} {name_some(ignored)}: tap_pos is off neutral but tap_changer_type is empty, so the tap "
                'is ignored, as in pandapower; set tap_changer_type to "Ratio" to apply it'
            )
