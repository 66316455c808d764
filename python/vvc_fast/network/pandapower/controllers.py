"""pandapower's tap and shunt controllers and the user's own regulators, as plain settings. None of their code runs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vvc_fast import _core
from vvc_fast.common import checks
from vvc_fast.exceptions import InputError, counted, name_some, warn
from vvc_fast.network.pandapower.files.values import TAP_CONTROLLERS, StoredController
from vvc_fast.network.pandapower.inspection import elements_of, inert_tap_changers, numbers
from vvc_fast.network.regulators import FROZEN_REMEDY, Regulator, band_and_pause
from vvc_fast.network.solver.equipment import band_rule

KEY = "vvc_fast_regulators"
_OLD_NAMES = {
    "tid": "element_index",
    "trafotable": "element",
    "u_lower": "vm_lower_pu",
    "u_upper": "vm_upper_pu",
    "u_set": "vm_set_pu",
}
_USUAL_STEP_PERCENT, _USUAL_STEPS = 2.5, 4


@dataclass(frozen=True)
class DeviceControl:
    kind: str
    id: int
    bus: int
    rule: _core.TapRule
    """Without its meters."""

    @property
    def column(self) -> str:
        return "step" if self.kind == "shunt" else "tap_pos"


def _plain(controller: Any) -> StoredController | None:
    """A subclass may do anything, so only pandapower's own classes count."""
    if isinstance(controller, StoredController):
        return controller
    kind = type(controller)
    if kind.__module__.startswith("pandapower.control.") and kind.__name__ in TAP_CONTROLLERS:
        return StoredController(kind.__name__, dict(vars(controller)))
    return None


def take_controllers(given: Any, net: Any, added: Sequence[Regulator] | None, delay_s: float) -> None:
    """Notes in `net`, a private copy of `given`, what is to be regulated, and says what is not."""
    table = given.get("controller")
    rows = [] if table is None else [(index, row, _plain(row.get("object"))) for index, row in table.iterrows()]
    working = [(index, row, one) for index, row, one in rows if one and row.get("in_service", True)]
    if others := sum(one is None for _, _, one in rows):
        warn(f"ignored: the network's {counted('stored controller', others)}")
    if added is None:
        if working:
            warn(f"{counted('stored controller', len(working))} of a tap or shunt will stay as saved; {FROZEN_REMEDY}")
        return
    controls = {(one.kind, one.id): one for one in (_added(net, regulator) for regulator in added)}
    if len(controls) < len(added):
        raise InputError("regulators names one transformer twice")
    replaced = set(controls)
    for index, _, stored in working:
        try:
            found = list(_controls(net, stored, delay_s))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"controller {index} ({stored.name}) cannot be used: {error}") from None
        for one in (one for one in found if (one.kind, one.id) not in replaced):
            if controls.setdefault((one.kind, one.id), one) is not one:
                raise InputError(f"{one.kind} {one.id} has two controllers; take one out of service")
    if len({str(row.get("level", 0)) for _, row, _ in working}) > 1:
        warn("all tap and shunt controllers act together after their delay, whatever their level")
    net[KEY] = tuple(one for one in controls.values() if _can_act(net, one))
    if not net[KEY]:
        warn("regulators is set, but the network has no tap or shunt controller that acts; list a Regulator in it")


def _can_act(net: Any, control: DeviceControl) -> bool:
    if control.kind != "shunt" and control.id in inert_tap_changers(net[control.kind]):
        warn(
            f"the controller of {control.kind} {control.id} does nothing: it needs tap_changer_type, tap_side, "
            "tap_neutral and tap_step_percent "
            '(in a study file, tap_changer_type = "Ratio" under [network] sets the first)'
        )
        return False
    if control.bus in net.ext_grid["bus"][net.ext_grid["in_service"].astype(bool)].to_numpy():
        warn(f"the controller of {control.kind} {control.id} does nothing, since an ext_grid holds its bus")
        return False
    limits = ("max_step",) if control.kind == "shunt" else ("tap_min", "tap_max")
    if lacking := [name for name in limits if not np.isfinite(numbers(net[control.kind].loc[[control.id]], name)[0])]:
        raise InputError(f"{control.kind} {control.id} is regulated, and needs {name_some(lacking)}")
    return True


def _step_pu(row: Any, side: str) -> float:
    """About what one position up does to the voltage on that side."""
    degree, percent = np.nan_to_num(np.array([row.get("tap_step_degree"), row["tap_step_percent"]], dtype=float))
    rises = (row["tap_side"] == "hv") == (side == "hv")
    return float(percent / 100 * (1 if rises else -1) * (np.sign(np.cos(np.radians(degree))) or 1))


def _nominal_ratio(net: Any, row: Any, side: str) -> float:
    low = "mv" if side == "mv" else "lv"
    ratios = [row[f"vn_{at}_kv"] / net.bus.at[row[f"{at}_bus"], "vn_kv"] for at in (low, "hv")]
    return float(ratios[0] / ratios[1])


def _controls(net: Any, stored: StoredController, delay_s: float) -> Iterator[DeviceControl]:
    given: Mapping[str, Any] = {_OLD_NAMES.get(key, key): value for key, value in stored.fields.items()}
    is_shunt, delays_s = stored.name == "DiscreteShuntController", (delay_s, delay_s)
    kind = "shunt" if is_shunt else checks.choice("its element", given.get("element", "trafo"), ("trafo", "trafo3w"))
    ids = np.ravel(given["shunt_index" if is_shunt else "element_index"])
    if not given.get("check_tap_bounds", given.get("check_step_bounds", True)):
        warn(f"{kind} {name_some(ids)} stays within its limits, although its controller does not check them")
    for place, row_number in enumerate(elements_of(net, kind).locate(ids, f"its {kind}")):
        own, row = int(net[kind].index[row_number]), net[kind].iloc[row_number]

        def number(key: str, place: int = place) -> float:
            return checks.number(key, np.broadcast_to(np.asarray(given[key], dtype=float), ids.shape)[place], above=0)

        if is_shunt:
            band_pu, bus = 2 * number("tol"), given["controlled_bus"]
            rule = band_rule([], number("vm_set_pu"), band_pu, band_pu * (-1 if row["q_mvar"] > 0 else 1), delays_s)
            rule["stride"] = number("increment")
            if given.get("reset_at_init"):
                net.shunt.at[own, "step"] = 0
        else:
            step_pu, bus = _step_pu(row, given["side"]), row[f"{given['side']}_bus"]
            if stored.name == "DiscreteTapControl":
                low, high = number("vm_lower_pu"), number("vm_upper_pu")
                rule = band_rule(
                    [], (low + high) / 2, checks.number("its band", high - low, above=0), step_pu, delays_s
                )
            else:
                low, high = (number("vm_set_pu") / (1 + sign * number("tol")) for sign in (1, -1))
                rule = band_rule(
                    [], number("vm_set_pu"), high - low, step_pu * _nominal_ratio(net, row, given["side"]), delays_s
                )
                rule["aim"] = "exact"
        yield DeviceControl(kind, own, int(net.bus.index[elements_of(net, "bus").locate([bus], "its bus")[0]]), rule)


def _added(net: Any, regulator: Regulator) -> DeviceControl:
    """Also gives the transformer the tap changer that it lacks."""
    table = net[regulator.element]
    own = table.index[elements_of(net, regulator.element).locate([regulator.trafo], "regulators")[0]]

    def cell(column: str, otherwise: float) -> float:
        return float(np.nan_to_num(numbers(table.loc[[own]], column)[0], nan=otherwise))

    neutral, steps = cell("tap_neutral", 0), regulator.steps or _USUAL_STEPS
    low, high = cell("tap_min", neutral), cell("tap_max", neutral)
    if regulator.steps or low >= high:
        low, high = neutral - steps, neutral + steps
    values: dict[str, Any] = {
        "tap_neutral": neutral,
        "tap_min": low,
        "tap_max": high,
        "tap_pos": min(max(cell("tap_pos", neutral), low), high),
        "tap_step_percent": regulator.step_percent or cell("tap_step_percent", 0) or _USUAL_STEP_PERCENT,
    }
    if own in inert_tap_changers(table):
        side = table.at[own, "tap_side"]
        values |= {"tap_changer_type": "Ratio", "tap_side": side if side in ("hv", "mv", "lv") else "hv"}
    for column, value in values.items():
        table[column] = table.reindex(columns=[column])[column].astype(object if isinstance(value, str) else float)
        table.at[own, column] = value
    step_pu = _step_pu(table.loc[own], regulator.side)
    band_pu, pause_s = band_and_pause(regulator, step_pu)
    rule = band_rule([], regulator.vm_pu, band_pu, step_pu, (regulator.delay_s, pause_s))
    return DeviceControl(regulator.element, int(own), int(table.at[own, f"{regulator.side}_bus"]), rule)
