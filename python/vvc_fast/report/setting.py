"""A setting as a person would enter it: in the grid code's volts and in per cent."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from vvc_fast.common.arrays import Floats
from vvc_fast.control.baselines import VoltVarCurve, VoltWatt
from vvc_fast.control.settings import volt_watt_of
from vvc_fast.exceptions import InputError, collected_warnings
from vvc_fast.export.inverter_settings import with_reference
from vvc_fast.export.points import active_share
from vvc_fast.network.grid import Grid
from vvc_fast.report.page import Section
from vvc_fast.report.plots import style

# North American utilities state voltages on this base, whatever the service.
_BASE_VOLTS = 120.0
_LOW_VOLTAGE_KV = 1.0


def nominal_volts(grid: Grid) -> float:
    """The code's, or else the inverters' own, from a phase to neutral or across their terminals."""
    if grid.grid_code and grid.grid_code.nominal_volts:
        return grid.grid_code.nominal_volts
    network, rows = grid.network, grid.inverters.bus_rows
    volts = network.phasing.base_volts[rows] if network.phasing else 1000 * network.nominal_kv[rows] / np.sqrt(3)
    alike = np.ptp(volts) < 1 and network.nominal_kv[rows].max() < _LOW_VOLTAGE_KV
    return float(round(volts[0])) if alike else _BASE_VOLTS


def _points(grid: Grid, curve: VoltVarCurve | VoltWatt) -> tuple[Floats, Floats]:
    """Voltages and powers in per cent."""
    powers_pu = np.divide(curve.p_pu, active_share(grid)) if isinstance(curve, VoltWatt) else np.array(curve.q_pu)
    return 100 * np.divide(curve.v_pu, grid.code_scale), 100 * powers_pu


def _span(grid: Grid, voltages_percent: Floats) -> str:
    if grid.grid_code and grid.grid_code.nominal_volts:
        return "{:.4g} to {:.4g} V".format(*voltages_percent * grid.grid_code.nominal_volts / 100)
    return "{:.4g} to {:.4g} % of the nominal voltage".format(*voltages_percent)


def setting_in_words(grid: Grid, setting: VoltVarCurve) -> str:
    """Its absorbing side and its Volt/Watt."""
    voltages, q_percent = _points(grid, setting)
    volt_var = f"Volt/Var from {_span(grid, voltages[-2:])}, absorbing up to {abs(q_percent[-1]):.3g} % of the rating"
    if setting.volt_watt is None:
        return f"{volt_var}, and no Volt/Watt"
    voltages, p_percent = _points(grid, setting.volt_watt)
    return f"{volt_var}, and Volt/Watt from {_span(grid, voltages[[0, -1]])}, down to {p_percent[-1]:.3g} %"


def setting_table(grid: Grid, settings: Mapping[str, VoltVarCurve]) -> pd.DataFrame:
    """A row for each point, and a voltage and a power for each setting."""
    volts = nominal_volts(grid)
    rows: dict[str, dict[str, str]] = {}
    for name, setting in settings.items():
        for mode, curve in (("Volt/Var", setting), ("Volt/Watt", setting.volt_watt)):
            if curve is None:
                rows.setdefault(f"{mode} point 1", {})[f"{name}: voltage"] = "off"
                continue
            for number, (voltage, power) in enumerate(zip(*_points(grid, curve), strict=True), 1):
                way = "" if mode == "Volt/Watt" or not power else " injected" if power > 0 else " absorbed"
                rows.setdefault(f"{mode} point {number}", {}).update(
                    {
                        f"{name}: voltage": f"{round(voltage * volts / 100, 1):g} V ({voltage:.1f} %)",
                        f"{name}: power": f"{round(abs(power), 1):g} %{way}",
                    }
                )
            rows.setdefault(f"{mode} response time", {})[f"{name}: voltage"] = f"{round(curve.response_time_s, 1):g} s"
    columns = [f"{name}: {part}" for name in settings for part in ("voltage", "power")]
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=columns).sort_index().fillna("")
    return table.rename_axis("").reset_index()


def curves(
    grid: Grid, settings: Mapping[str, VoltVarCurve], of_p: bool, limit_pu: float, *, ax: Axes | None = None
) -> Axes:
    """The first setting is drawn over the others. One without Volt/Watt is a flat line."""
    ax = style.axes(ax, "active power (%)" if of_p else "reactive power (%), injected above 0", "voltage (V)")
    to_volts = nominal_volts(grid) / 100
    limit_percent = 100 * limit_pu / grid.code_scale
    drawn = {name: volt_watt_of(setting) if of_p else setting for name, setting in settings.items()}
    points = {name: _points(grid, curve) if curve else ([limit_percent], [100.0]) for name, curve in drawn.items()}
    ends = np.concatenate([[limit_percent], *(voltages for voltages, _ in points.values())])
    low, high = ends.min() - 1.5, ends.max() + 1.5
    for number, (name, (voltages, powers)) in enumerate(points.items()):
        look = style.DEFAULT_LINE if number else {"color": style.CHOSEN_COLOUR, "linewidth": 1.8, "zorder": 3}
        ax.plot(
            to_volts * np.array([low, *voltages, high]),
            [powers[0], *powers, powers[-1]],
            label=style.as_text(name),
            marker="o",
            markersize=4,
            markevery=slice(1, -1 if drawn[name] else 0),
            **look,
        )
    ax.axvline(to_volts * limit_percent, label="upper limit", **style.LIMIT_LINE)
    ax.margins(x=0)
    style.legend(ax)
    return ax


def _reference_note(grid: Grid, setting: VoltVarCurve) -> str:
    """Some codes reach a late curve only by moving the reference voltage."""
    try:
        with collected_warnings():
            reference_pu = with_reference(setting, grid)[0][0].reference_pu
    except InputError:
        return " It is outside the grid code's ranges, so an inverter may refuse it."
    if abs(reference_pu - 1) < 1e-9:
        return ""
    shift = 100 * (reference_pu - 1)
    return (
        f" To stay within the code's ranges, set the reference voltage to {100 * reference_pu:.4g} % and enter each "
        f"Volt/Var voltage {abs(shift):.3g} % {'lower' if shift > 0 else 'higher'} than here, as the settings files do."
    )


def setting_section(grid: Grid, settings: Mapping[str, VoltVarCurve], limit_pu: float) -> Section:
    """The first of `settings` is the one to order, and the others are for comparison."""
    text = f"Voltages are also in per cent of {nominal_volts(grid):g} V. Powers are in per cent of the rating."
    section = Section("The setting", text + _reference_note(grid, next(iter(settings.values()))), tables_first=True)
    section.tables.append(("", setting_table(grid, settings), False))
    section.draw("Volt/Var", curves, grid, settings, False, limit_pu)
    if any(setting.volt_watt for setting in settings.values()):
        section.draw("Volt/Watt", curves, grid, settings, True, limit_pu)
    return section
