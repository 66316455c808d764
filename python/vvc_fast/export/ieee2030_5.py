"""IEEE 2030.5: a DERCurveList with the Volt/Var curve and, if there is one, the Volt/Watt curve.

Both powers are shares of `setMaxW`, and Q above that is a share of `setMaxVar`.
"""

import hashlib
from dataclasses import replace
from xml.etree import ElementTree

from vvc_fast.control.exportable import Exportable
from vvc_fast.exceptions import InputError, warn
from vvc_fast.export.integers import Integers
from vvc_fast.export.inverter_settings import InverterSettings, absolute
from vvc_fast.export.points import Curve
from vvc_fast.network.grid import Grid

_NAMESPACE = "urn:ieee:std:2030.5:ns"
_INTEGERS = Integers("IEEE 2030.5", v_exponent=-4, y_exponent=-4, time_exponent=-2, max_time=2**16 - 1)
_CURVE_TYPES = {"Volt/Var": 11, "Volt/Watt": 12}
# Values of yRefType. None stands for the apparent rating.
_OF_MAX_W, _OF_MAX_VAR = 1, 2
_MAX_POINTS = 10


def ieee2030_5_texts(control: Exportable, grid: Grid) -> list[list[str]]:
    """For each window, the file of each inverter."""
    inverters = grid.inverters
    limits_pu = (inverters.q_max_mvar.clip(min=-inverters.q_min_mvar) / inverters.rating_mva).round(9).tolist()
    windows = [list(zip(window, limits_pu, strict=True)) for window in absolute(control, grid)]
    texts = {one: _text(*one) for one in dict.fromkeys(one for window in windows for one in window)}
    if any(settings.active_priority for settings, _ in texts):
        warn("an IEEE 2030.5 curve cannot give active power priority; set that in the inverter itself")
    return [[texts[one] for one in window] for window in windows]


def _text(settings: InverterSettings, q_limit_pu: float) -> str:
    note = (
        f"The points are absolute, in percent of setVRef, which is taken as {settings.voltage_base}: there is no vRef "
        f"to move them. setMaxW is taken as {100 * settings.active_share:g} % of the apparent rating."
    )
    # setMaxW is the better known of the two, but a point may not pass 100 %.
    reference, base_pu = _OF_MAX_W, settings.active_share
    if max(map(abs, settings.volt_var.y_pu)) > base_pu:
        reference, base_pu = _OF_MAX_VAR, q_limit_pu
        note += f" setMaxVar is taken as {100 * base_pu:g} % of it, in both directions."
    volt_var = replace(settings.volt_var, y_pu=tuple(q_pu / base_pu for q_pu in settings.volt_var.y_pu))
    curves = [_curve("Volt/Var", volt_var, reference)]
    if settings.volt_watt:
        curves.append(_curve("Volt/Watt", settings.volt_watt, _OF_MAX_W))
    root = ElementTree.Element("DERCurveList", xmlns=_NAMESPACE, all=str(len(curves)), results=str(len(curves)))
    root.extend(curves)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<!-- {note} -->\n{ElementTree.tostring(root, "unicode")}\n'


def _curve(kind: str, curve: Curve, reference: int) -> ElementTree.Element:
    name = f"the {kind} curve"
    points, response_time = _INTEGERS.points(curve, name), _INTEGERS.response_time(curve, name)
    if len(points) > _MAX_POINTS:
        raise InputError(f"IEEE 2030.5 allows a curve {_MAX_POINTS} points, and {name} has {len(points)}")
    # The last 8 digits and the time are for the server that publishes the curve to fill in.
    identity = hashlib.sha256(repr((kind, points, response_time, reference)).encode()).hexdigest()[:24].upper()
    element = ElementTree.Element("DERCurve")
    # The schema fixes this order.
    _add(element, mRID=identity + "0" * 8, description=kind, creationTime=0)
    for x, y in points:
        _add(ElementTree.SubElement(element, "CurveData"), xvalue=x, yvalue=y)
    _add(element, curveType=_CURVE_TYPES[kind], openLoopTms=response_time)
    _add(element, xMultiplier=_INTEGERS.v_exponent, yMultiplier=_INTEGERS.y_exponent, yRefType=reference)
    return element


def _add(parent: ElementTree.Element, **children: object) -> None:
    for tag, value in children.items():
        ElementTree.SubElement(parent, tag).text = str(value)
