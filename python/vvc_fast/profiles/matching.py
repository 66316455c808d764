"""Matches profile columns to a feeder's elements, and checks that the numbers are plausible."""

import math
from datetime import timedelta

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Floats, Ints
from vvc_fast.common.clock import MILLISECOND, show
from vvc_fast.exceptions import InputError, counted, name_some, warn
from vvc_fast.network.grid import Grid
from vvc_fast.profiles.profiles import Tables, tables_of
from vvc_fast.profiles.series import SOURCE_VOLTAGE, Series
from vvc_fast.profiles.signals import Signals, Table

MAX_DAYS = 1_100
# Inverters draw a little at night. More than this share of the peak is another sign convention.
_NIGHT_DRAW = 0.2
# PV arrays are oversized against their inverters, but not by this much.
_OVERSIZED = 3.0
# A tool's solution leaves this much Q at unity power factor.
_NO_Q_SHARE = 1e-6
_DAY = timedelta(days=1)


def match(grid: Grid, profiles: object, name: str = "profiles") -> Signals:
    given = tables_of(profiles, name)
    duration_ms = math.ceil((given.end - given.start) / MILLISECOND)
    if duration_ms > MAX_DAYS * 86_400_000:
        raise InputError(f"{name} span over {MAX_DAYS:,} days, the limit; pick a part with Profiles.between")
    devices = grid.devices
    constants = devices.defaults.copy()
    q_per_p = _q_rule(grid, given, constants)
    tables = []
    for (kind, quantity), series in given.series.items():
        times_ms = np.ceil((series.frame.index - given.start) / MILLISECOND).to_numpy().astype(np.int64)
        first = max(int(np.searchsorted(times_ms, 0, side="right")) - 1, 0)
        rows = slice(first, max(int(np.searchsorted(times_ms, duration_ms)), first + 1) + series.interpolate)
        values = np.ascontiguousarray(series.frame.to_numpy()[rows])
        if (kind, quantity) == SOURCE_VOLTAGE:
            tables.append(_source_table(grid, series, times_ms[rows], values))
            continue
        elements, columns = _columns(grid, kind, series)
        channels = devices.channels(kind, quantity).start + elements
        factors = _factors(grid, kind, quantity, series, elements)
        _warn_of_shapes_on_zero(grid, kind, series, elements, factors)
        if kind == "sgen":
            values = _checked_generation(grid, series, values, elements, columns, factors)
            values, columns = _clipped(grid, values, elements, columns, factors)
        if quantity == "p":
            follows = ~np.isnan(q_per_p[channels])
            factors = np.concatenate([factors, (factors * q_per_p[channels])[follows]])
            channels = np.concatenate([channels, channels[follows] + len(devices)])
            columns = np.concatenate([columns, columns[follows]])
        if len(channels):
            tables.append(
                Table(times_ms[rows], values, channels.tolist(), columns.tolist(), factors.tolist(), series.interpolate)
            )
    for kind in ("sgen", "load"):
        if (kind, "p") not in given.series and constants @ grid.power_weights(kind):
            warn(f"{name}: there is no table of {kind} power, so each {kind} keeps its own p_mw throughout")
    signals = Signals(given.start, duration_ms, constants, tables)
    _check_load_unit(grid, signals)
    return signals


def _source_table(grid: Grid, series: Series, times_ms: Ints, values: Floats) -> Table:
    if not 0.5 <= values.min() <= values.max() <= 1.5:
        raise InputError(
            f"{series.name} runs from {values.min():g} to {values.max():g}; it is in per unit, such as 1.02, so "
            "divide volts by the nominal voltage, and take out the rows in which the meter had no supply"
        )
    sources, columns = _columns(grid, SOURCE_VOLTAGE[0], series)
    shifts_pu = np.ascontiguousarray(values[:, columns] - np.nan_to_num(grid.devices.source_vm_pu[sources]))
    channels = grid.devices.source_channels.start + sources
    return Table(
        times_ms, shifts_pu, channels.tolist(), list(range(len(sources))), [1.0] * len(sources), series.interpolate
    )


def _warn_of_shapes_on_zero(grid: Grid, kind: str, series: Series, elements: Ints, factors: Floats) -> None:
    """A load without Q or an sgen that is gone is ordinary; a rated inverter or a whole table on zero is not."""
    zero = (factors == 0) & grid.working_devices[grid.devices.channels(kind)][elements]
    if factors.any():
        zero &= np.isin(elements, grid.inverters.rows) & (kind == "sgen")
    if zero.any() and series.column_of is None:
        warn(
            f"{series.name} is a factor on each {kind}'s own power, and that is zero for {kind} "
            f"{name_some(grid.devices.kinds[kind].ids[elements[zero]])}, so the profile does nothing there; set "
            "that power in the net, or give the profile in kW or MW"
        )


def _q_rule(grid: Grid, given: Tables, constants: Floats) -> Floats:
    """The Q that comes with each device's P, NaN where none does. Also sets the Q of `constants` by it."""
    devices, inverters = grid.devices, grid.inverters
    q_per_p, (p_mw, q_mvar) = devices.q_per_p.copy(), np.split(constants[: 2 * len(devices)], 2)
    has_q = (np.abs(q_mvar) > _NO_Q_SHARE * np.abs(p_mw)) | (np.abs(q_per_p) > 0)
    if (ignored := has_q[inverters.rows]).any():
        warn(f"q_mvar of sgen {name_some(inverters.ids[ignored])} is ignored: the control sets it")
    q_mvar[inverters.rows], has_q[inverters.rows] = 0, False
    sgens, loads = devices.channels("sgen"), devices.channels("load")
    q_per_p[sgens] = np.where(has_q[sgens], q_per_p[sgens], np.nan)
    if ("load", "q") in given.series:
        q_per_p[loads] = np.nan
    elif given.power_factor is not None:
        q_per_p[loads] = math.tan(math.acos(given.power_factor))
        q_mvar[loads] = q_per_p[loads] * p_mw[loads]
    return q_per_p


def _factors(grid: Grid, kind: str, quantity: str, series: Series, elements: Ints) -> Floats:
    """From the series' values to MW or Mvar."""
    if not series.relative:
        return np.ones(len(elements))
    own = grid.devices.peak_mw if kind == "sgen" else grid.devices.defaults[grid.devices.channels(kind, quantity)]
    return np.where(grid.devices.kinds[kind].ids[elements].isin(list(series.absolute_for)), 1.0, own[elements])


def _clipped(grid: Grid, values: Floats, elements: Ints, columns: Ints, factors: Floats) -> tuple[Floats, Ints]:
    """With further columns for the PV that an export limit or a small inverter holds below its panels' power."""
    limited = np.isfinite(grid.devices.max_p_mw[elements]) & (factors > 0)
    limits = np.divide(grid.ceilings()[elements], factors, out=np.full(len(factors), np.inf), where=limited)
    over = np.flatnonzero(values.max(axis=0)[columns] > limits)
    if not len(over):
        return values, columns
    distinct, column_of = np.unique(np.column_stack([columns[over], limits[over]]), axis=0, return_inverse=True)
    columns = columns.copy()
    columns[over] = values.shape[1] + column_of.ravel()
    return np.hstack([values, np.minimum(values[:, distinct[:, 0].astype(np.int64)], distinct[:, 1])]), columns


def _columns(grid: Grid, kind: str, series: Series) -> tuple[Ints, Ints]:
    """Rows of the element table, and the column that feeds each."""
    devices, labels = grid.devices, series.frame.columns
    table = devices.sources if kind == SOURCE_VOLTAGE[0] else devices.kinds.get(kind)
    if not table:
        raise InputError(f"{series.name} is given, but the network has no {kind}")
    if series.column_of is not None:
        column_of = dict(series.column_of)
        if series.added_column is not None and devices.added.any():
            warn(f"the PV that was added follows the profile {series.added_column}")
            column_of |= dict.fromkeys(table.ids[devices.added], series.added_column)
        elements, columns = table.locate(column_of, series.name), labels.get_indexer(list(column_of.values()))
    elif len(labels) == 1:
        elements, columns = np.arange(len(table)), np.zeros(len(table), dtype=np.int64)
        label = str(labels[0]).strip()
        if len(table) > 1 and (label in table.ids.astype(str)[1:] or (pd.Series(table.names) == label).sum() == 1):
            warn(f"{series.name} has one column, so it serves every {kind}, not only {kind} {label!r}")
    else:
        try:
            elements, columns = table.locate(labels, f"the columns of {series.name}"), np.arange(len(labels))
        except InputError as error:
            raise InputError(f"{error} (the option columns chooses among those of a file)") from None
    unfed = grid.working_devices[devices.channels(kind)].copy() if kind in devices.kinds else np.ones(len(table), bool)
    unfed[elements] = False
    if unfed.any():
        warn(f"{series.name} has no column for {kind} {name_some(table.ids[unfed])}; the net's own value is kept")
    return elements, columns


def _checked_generation(
    grid: Grid, series: Series, values: Floats, elements: Ints, columns: Ints, factors: Floats
) -> Floats:
    least, peak, whole_peak = values.min(), values.max(), series.frame.to_numpy().max()
    # A span may be all night, so the sign is judged on the whole table.
    if -least > _NIGHT_DRAW * whole_peak > 0:
        raise InputError(f"{series.name} falls to {least:g}; generation is positive, so check the sign")
    # An export limit says nothing of a plant's size.
    limited = np.isfinite(grid.devices.max_p_mw[elements])
    ceilings = np.where(limited, grid.devices.peak_mw[elements], grid.ceilings()[elements])
    if peak <= 0 and (-least * factors > _NIGHT_DRAW * 0.1 * ceilings).any():
        raise InputError(f"{series.name} is never above zero and falls to {least:g}; generation is positive")
    if least < 0:
        warn(f"{series.name}: {counted('negative value', (values < 0).sum())}, down to {least:g}, clipped to zero")
        values = values.clip(min=0)
    use = values.max(axis=0)[columns] * factors / ceilings
    ids = grid.devices.kinds["sgen"].ids[elements]
    if (use > _OVERSIZED).any():
        raise InputError(
            f"{series.name} reaches {use.max():,.0f} times the rating of sgen {ids[use.argmax()]}; check the unit "
            "(kW or W given as MW or pu?), or bring a measured plant to size with scale in the study file"
        )
    # Over less than a day, next to nothing may be just the night.
    if 0 < use.max() < 2e-3 and (series.end or series.start) - series.start >= _DAY and peak == whole_peak:
        warn(f"{series.name} never exceeds {use.max():.2%} of a rating; check the unit (MW given as kW?)")
    return values


def _check_load_unit(grid: Grid, signals: Signals) -> None:
    weights = grid.power_weights("load")
    times_ms = signals.own_times(0, signals.duration_ms, 10_000)
    load_mw = signals.weighted_sum(weights, times_ms)
    typical = np.argsort(load_mw)[len(load_mw) // 2 :][:1]
    nominal_mw = float(grid.devices.defaults @ weights)
    ratio = load_mw.max() / nominal_mw if nominal_mw > 0 else 1.0
    # Only a load far from the net's own is put down to the unit; others diverge later, at their time.
    if (ratio > 30 or nominal_mw <= 0) and np.isnan(grid.topologies[0].voltages(signals.at(times_ms[typical]))).all():
        moment = signals.start + int(times_ms[typical[0]]) * MILLISECOND
        raise InputError(
            f"the network cannot carry even the typical load of the profiles, {load_mw[typical[0]]:,.4g} MW at "
            f"{show(moment)} (its own loads add up to {nominal_mw:,.4g} MW); check the unit (kW or W given as MW?)"
        )
    if ratio > 100 or 0 < ratio < 2e-3:
        warn(f"the peak load is {ratio:.3g} times the sum of the net's own loads; check the unit")
