"""How profiles meet a feeder."""

import numpy as np
import pandas as pd
import pytest
from scenes import NOON, levels, series, street, street_net

import vvc_fast as vvc

LOAD = series([0.001, 0.001], "2s")
POWERS_MW = np.linspace(0.001, 0.006, 6)


def traced(feeder=None, **tables):
    profiles = vvc.Profiles(**{"load_p_mw": LOAD} | tables)
    return vvc.simulate(feeder or street(), profiles, vvc.NoControl(), trace=vvc.Trace())


def pv_table(labels, values=POWERS_MW):
    return series([values, values], "2s").set_axis(labels, axis=1)


@pytest.mark.parametrize(
    "labels", [range(6), list("012345"), [f" {k}.0" for k in range(6)], [f"ROOF {k}" for k in "abcdef"]]
)
def test_columns_are_matched_by_id_or_name_in_any_order(labels):
    np.testing.assert_allclose(traced(sgen_p_mw=pv_table(labels).iloc[:, ::-1]).p_mw.iloc[0], POWERS_MW)


def test_names_that_are_numbers_are_not_half_taken_for_ids():
    net = street_net()
    net.sgen["name"] = list("123456")
    result = traced(vvc.Feeder.from_pandapower(net), sgen_p_mw=pv_table(list("123456")))
    np.testing.assert_allclose(result.p_mw.iloc[0], POWERS_MW)


def test_one_column_serves_all():
    np.testing.assert_allclose(traced(sgen_p_mw=LOAD * 3).p_mw, 0.003)
    np.testing.assert_allclose(traced(sgen_p_pu=LOAD[0] * 500).p_mw.iloc[0], street_net().sgen.p_mw / 2)
    with pytest.warns(vvc.VvcWarning, match="serves every sgen, not only sgen 'Roof C'"):
        traced(sgen_p_mw=LOAD.set_axis(["Roof C"], axis=1))


def test_an_element_without_a_column_is_named():
    with pytest.warns(vvc.VvcWarning, match="no column for sgen 5"):
        assert traced(sgen_p_mw=pv_table(range(6)).iloc[:, :5]).p_mw.iloc[0, 5] == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("options", "q_mvar"),
    [
        ({}, 0.001 / 3),
        ({"load_power_factor": 0.8}, 0.00075),
        ({"load_q_mvar": -LOAD}, -0.001),
        ({"load_q_pu": LOAD * 100}, 0.0005),
    ],
)
def test_where_the_loads_reactive_power_comes_from(options, q_mvar):
    ones = np.ones((1, 6))
    flow = street().power_flow(sgen_p_mw=0 * ones, load_p_mw=0.001 * ones, load_q_mvar=q_mvar * ones)
    np.testing.assert_allclose(traced(sgen_p_mw=LOAD * 0, **options).vm_pu.iloc[-1], flow.vm_pu.iloc[0], atol=1e-8)


def test_rows_hold_until_the_next_whatever_their_steps_and_order():
    pv = pd.Series([0.004, 0.001, 0.002], NOON + pd.to_timedelta([3, 0, 1], unit="s"))
    with pytest.warns(vvc.VvcWarning, match="span used is .* 12:00 to 2025-06-21 12:00:04"):
        assert traced(sgen_p_mw=pv).p_mw[0].tolist() == pytest.approx([0.001, 0.002, 0.002, 0.004])


def test_small_negative_pv_is_clipped_with_a_notice():
    with pytest.warns(vvc.VvcWarning, match="1 negative value.*clipped to zero"):
        result = traced(sgen_p_mw=series([-3e-6, 0.004], "2s"))
    assert result.p_mw[0].tolist() == pytest.approx([0, 0, 0.004, 0.004])


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_a_day_with_a_clock_change_keeps_its_length(day, hours, tmp_path):
    profiles = levels([0.7] * hours, step="1h", start=pd.Timestamp(day, tz="Europe/Berlin"))
    schedule = vvc.design_gains(street(), profiles, vvc.Hindsight())
    schedule.save(tmp_path / "gains.json")
    pd.testing.assert_frame_equal(vvc.Schedule.load(tmp_path / "gains.json").table, schedule.table)
    assert len(schedule.table) == hours
    result = vvc.simulate(street(), profiles, schedule)
    assert result.intervals["losses_kwh"].tolist() == pytest.approx(
        [result.summary["losses_kwh"] / hours / 2] * 2 * hours
    )


def test_tables_without_a_date_or_a_zone_join_the_others():
    pv = series([0.001, 0.002], "2s", NOON.tz_localize("America/Denver"))
    undated = LOAD.set_axis(pd.to_timedelta(["12:00:00", "12:00:02"]))
    assert traced(sgen_p_mw=pv, load_p_mw=undated).start == pv.index[0]
    with pytest.warns(vvc.VvcWarning, match="read as America/Denver"):
        assert traced(sgen_p_mw=pv).start == pv.index[0]


def test_a_zone_on_one_side_only_gets_a_warning():
    naive, zoned = levels([0.1] * 2, step="1s"), levels([0.1] * 2, step="1s", start=NOON.tz_localize("UTC"))
    schedule = vvc.design_gains(street(), naive, vvc.Hindsight())
    change = vvc.Change(time="2025-06-21T12:00:01Z", element="ext_grid", index=0, column="vm_pu", value=1.01)
    for call in (
        lambda: vvc.design_gains(street(), naive, vvc.Historical(zoned)),
        lambda: vvc.simulate(street(), zoned, schedule),
        lambda: vvc.simulate(street().with_changes([change]), naive, schedule),
    ):
        with pytest.warns(vvc.VvcWarning, match=r"time zone \(UTC\) in the .* but none in"):
            call()


def test_a_time_of_day_before_the_start_and_a_long_hole_get_warnings():
    change = vvc.Change(time="02:00", element="ext_grid", index=0, column="vm_pu", value=1.01)
    with pytest.warns(vvc.VvcWarning, match="holds throughout"):
        traced(street().with_changes([change]), sgen_p_mw=LOAD)
    with pytest.warns(vvc.VvcWarning, match="no row for 0 days 21:00:00 after 2025-06-21 14:00"):
        vvc.Profiles(sgen_p_pu=series([0.5] * 25, "1h").iloc[[0, 1, 2, 23, 24]])
    with pytest.raises(vvc.InputError, match="must be a time"):
        levels([0.5] * 4).between("12:75")


def test_a_year_is_a_horizon_like_any_other():
    profiles = levels(np.where(np.arange(365) == 200, 0.9, 0.1), step="1D", start="2025-01-01")
    schedule = vvc.design_gains(
        street(), profiles, vvc.Hindsight(), window="24h", interval="24h", step_s=1, physics="ac"
    )
    assert np.flatnonzero(schedule.table["eta"]).tolist() == [200]
    energies = vvc.simulate(street(), profiles, schedule).intervals["reactive_energy_kvarh"]
    assert energies.iloc[200] == pytest.approx(energies.sum(), rel=1e-3)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"sgen_p_mw": pv_table([0, 1, 2, 3, 4, 77])}, "no sgen has the id or name '77'"),
        ({"sgen_p_mw": pv_table([0, 1, 2, 3, 4, "Roof A"])}, "sgen 0 is given twice"),
        ({"sgen_p_mw": LOAD * 20_000}, "times the rating.*check the unit"),
        ({"sgen_p_mw": LOAD, "load_p_mw": LOAD * 5_000}, "check the unit .kW or W given as MW"),
        ({"sgen_p_mw": LOAD * -15}, "generation is positive"),
        (
            {"sgen_p_mw": series([0.0, np.nan], "2s")},
            "NaN or infinity, first at 2025-06-21 12:00:02 in column 0",
        ),
        ({"sgen_p_mw": LOAD.reset_index(drop=True)}, "DatetimeIndex"),
        ({"sgen_p_mw": LOAD.iloc[[0, 0, 1]]}, "more than one row for"),
        ({"sgen_p_mw": LOAD.shift(1, "D")}, "share no time"),
        ({"sgen_p_mw": LOAD, "sgen_p_pu": LOAD}, "not both"),
        ({"sgen_p_mw": LOAD, "storage_p_mw": LOAD}, "has no storage"),
        ({"sgen_p_mw": LOAD.astype(str) + " kW"}, "real numbers"),
    ],
)
def test_bad_input_is_named(tables, message):
    with pytest.raises(vvc.InputError, match=message):
        traced(**tables)
