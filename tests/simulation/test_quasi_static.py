"""`mode="quasi_static"` against OpenDSS's static control mode, and against the closed loop on held rows."""

import json

import circuits
import numpy as np
import pandas as pd
import pytest
import scenes

import vvc_fast as vvc
from vvc_fast import _core
from vvc_fast.cli.main import main
from vvc_fast.study.example import synthetic

QUASI_STATIC = {"mode": "quasi_static", "protection": None}
GENTLE = vvc.VoltVarCurve(v_pu=[1.02, 1.08], q_pu=[0, -0.44], response_time_s=5)


def both_curves(start_pu, ramp_pu=0.02, q_pu=0.44, watt_ramp_pu=0.01, response_time_s=30):
    """By default the steepest that IEEE 1547 allows, and slow enough not to oscillate."""
    watt_pu = [start_pu + 0.01, start_pu + 0.01 + watt_ramp_pu]
    volt_watt = vvc.VoltWatt(v_pu=watt_pu, p_pu=[1, 0], response_time_s=response_time_s)
    v_pu, q_pu = [0.98 - ramp_pu, 0.98, start_pu, start_pu + ramp_pu], [q_pu, 0, 0, -q_pu]
    return vvc.VoltVarCurve(v_pu=v_pu, q_pu=q_pu, response_time_s=response_time_s, volt_watt=volt_watt)


def weather(rows, seed=0):
    generator = np.random.default_rng(seed)
    return generator.uniform(0, 0.95, rows), generator.uniform(0.05, 0.9, rows)


def regulated_village():
    return vvc.Feeder.from_pandapower(scenes.village_net(), regulators=[vvc.Regulator(trafo="Kiosk", vm_pu=1.01)])


# Against OpenDSS

HOUSES = [f"pv{k}" for k in range(7)]
# The street has its neutral earthed at each house here, since InvControl reads a voltage to earth.
EARTHED = circuits.STREET.replace(".4 kv=0.231", " kv=0.23094") + "disable pvsystem.farm\n"
REGULATOR = "new regcontrol.t transformer=t winding=2 ptratio=2 vreg=117 band=1.2 r=8 ctprim=200 maxtapchange=1"


def opendss_rows(path, feeder, control, sun, load):
    """For each row: the voltages, each inverter's kW and kvar, and the tap."""
    watt = control.volt_watt
    mode = (
        "combimode=vv_vw voltwatt_curve=watt voltwattyaxis=kvaratingpu deltap_factor=0.05" if watt else "mode=voltvar"
    )
    points = {"var": (control.v_pu, control.q_pu), **({"watt": (watt.v_pu, watt.p_pu)} if watt else {})}
    engine = circuits.solved(path)
    # Its curves jump 1e-5 pu before each point, so with tighter tolerances its control iterations need not end.
    engine.Text.Commands(
        [
            *(
                f"new loadshape.{k} npts={len(v)} interval=1 mult={v.tolist()}"
                for k, v in (("use", load), ("sun", sun))
            ),
            *(
                f"new xycurve.{name} npts={len(x) + 2} xarray={[0, *x, 2]} yarray={[y[0], *y, y[-1]]}"
                for name, (x, y) in points.items()
            ),
            "batchedit load..* daily=use",
            "batchedit pvsystem..* daily=sun %cutin=0 %cutout=0 wattpriority=no",
            *(f"edit pvsystem.{name} kvarmax={kva} kvarmaxabs={kva}" for name, kva in ratings_kva(feeder).items()),
            f"new invcontrol.all derlist=[{' '.join(f'pvsystem.{name}' for name in HOUSES)}] {mode} vvc_curve1=var "
            "refreactivepower=varmax voltage_curvex_ref=rated deltaq_factor=0.1 voltagechangetolerance=1e-6 "
            "varchangetolerance=1e-5 activepchangetolerance=1.5e-3 eventlog=no",
            "set mode=daily stepsize=1h number=1",
            "set controlmode=static maxcontroliter=20000 tolerance=1e-10",
        ]
    )
    volts, powers, taps = [], [], []
    for _ in sun:
        engine.Solution.Solve()
        volts.append(circuits.volts_across(engine, feeder.watched_buses))
        powers.append([-np.reshape(engine.CktElement.Powers(), (-1, 2)).sum(axis=0) for _ in engine.PVsystems])
        engine.Transformers.Name("t")
        engine.Transformers.Wdg(2)
        taps.append(round((engine.Transformers.Tap() - 1) / 0.00625))
    return pd.DataFrame(volts) / feeder.base_volts, np.array(powers), taps


def ratings_kva(feeder):
    return dict(zip(HOUSES, 1000 * feeder.inverters["rating_mva"], strict=True))


@pytest.mark.parametrize("regulated", [False, True])
@pytest.mark.parametrize("volt_watt", [False, True])
def test_each_row_is_as_in_opendss(tmp_path, volt_watt, regulated):
    path = circuits.write(tmp_path, REGULATOR if regulated else "", EARTHED)
    feeder, (sun, load) = circuits.quietly(path, regulators=regulated), weather(12)
    sun, load = sun.clip(min=0.1), 2 * load
    control = both_curves(1.02)
    control = control if volt_watt else vvc.VoltVarCurve(v_pu=control.v_pu, q_pu=control.q_pu, response_time_s=30)
    ours = vvc.simulate(feeder, scenes.levels(sun, load, "1h"), control, trace=vvc.Trace(step="1h"), **QUASI_STATIC)
    vm_pu, powers, taps = opendss_rows(path, feeder, control, sun, load)
    if regulated:
        assert ours.tap_positions["trafo t"].tolist() == taps
        assert len(set(taps)) >= 3
    np.testing.assert_allclose(ours.vm_pu[vm_pu.columns], vm_pu, atol=5e-6, rtol=0)
    np.testing.assert_allclose(1000 * np.stack([ours.p_mw, ours.q_mvar], axis=-1), powers, atol=3e-3)
    assert ours.summary["reactive_energy_kvarh"] == pytest.approx(np.abs(powers[..., 1]).sum(), rel=1e-3)
    assert ours.summary["reactive_energy_kvarh"] > 10
    assert (ours.summary["curtailed_kwh"] > 0.5) == volt_watt


# Against the closed loop


def coded_street(code):
    return vvc.Feeder.from_pandapower(scenes.street_net(), grid_code=code)


HELD = {
    "IEEE's steepest": (lambda: coded_street("ieee1547_b"), both_curves(1.02)),
    "ramps of one volt": (lambda: coded_street("as_nzs_4777_a"), both_curves(1.02, 1 / 230, 0.6, 1 / 230)),
    "four wires": (circuits.street, both_curves(1.03)),
    "Q displaces P": (scenes.street, vvc.VoltVarCurve(v_pu=[1.0, 1.03], q_pu=[0, -0.9], response_time_s=20)),
    "active priority": (scenes.street, vvc.VoltVarCurve(v_pu=[1.0, 1.03], q_pu=[0, -0.9], priority="active")),
    "Volt/Watt alone": (scenes.street, vvc.VoltWatt(v_pu=[1.03, 1.04], p_pu=[1, 0.2], response_time_s=20)),
    "the paper's law": (scenes.street, vvc.Schedule.constant(eta=0.05, alpha=0.02, base_mva=0.1)),
    "a power factor": (scenes.street, vvc.CosPhiP()),
    "no control": (scenes.street, vvc.NoControl()),
}


@pytest.mark.parametrize("name", HELD)
def test_each_row_is_where_the_closed_loop_ends(name):
    feeder, control, profiles = HELD[name][0](), HELD[name][1], scenes.levels(*weather(8), "15min")
    options = {"protection": None, "imperfections": vvc.Imperfections(bias_pu=0.003, offset_pu=0.002), "seed": 3}
    ours = vvc.simulate(feeder, profiles, control, trace=vvc.Trace(), mode="quasi_static", **options)
    ends = vvc.Trace(start=scenes.NOON + pd.Timedelta(seconds=899), step="15min")
    loop = vvc.simulate(feeder, profiles, control, trace=ends, **options)
    np.testing.assert_allclose(ours.vm_pu, loop.vm_pu, atol=1e-6, rtol=0)
    np.testing.assert_allclose(np.hstack([ours.p_mw, ours.q_mvar]), np.hstack([loop.p_mw, loop.q_mvar]), atol=1e-6)
    for metric in ("reactive_energy_kvarh", "losses_kwh", "curtailed_kwh"):
        assert ours.summary[metric] == pytest.approx(loop.summary[metric], rel=0.05, abs=0.05)
    assert ours.summary["vm_max_10min_pu"] == pytest.approx(loop.summary["vm_max_10min_pu"], abs=1e-3)
    assert (ours.summary.keys(), ours.mode, loop.mode) == (loop.summary.keys(), "quasi_static", "dynamic")


def test_an_integrator_holds_the_voltage_at_its_deadband():
    integrator = vvc.Schedule.constant(eta=0.05, alpha=0, base_mva=0.1, deadband=0.05)
    result = vvc.simulate(scenes.street(), scenes.levels([0.9, 0.9]), integrator, **QUASI_STATIC)
    assert result.summary["vm_max_pu"] == pytest.approx(1.05, abs=2e-6)


def test_taps_are_carried_through_time_as_in_the_closed_loop():
    source = scenes.series([1.03, 1.06, 1.045, 1.03, 0.99, 1.01, 1.03, 1.06], "15min")[0]
    sun, load = (scenes.series(values, "15min") for values in weather(8))
    profiles, feeder = vvc.Profiles(sgen_p_pu=sun, load_p_pu=load, source_vm_pu=source), regulated_village()
    ours = vvc.simulate(feeder, profiles, GENTLE, trace=vvc.Trace(), **QUASI_STATIC)
    ends = vvc.Trace(start=scenes.NOON + pd.Timedelta(seconds=899), step="15min")
    loop = vvc.simulate(feeder, profiles, GENTLE, trace=ends, protection=None)
    np.testing.assert_array_equal(ours.tap_positions, loop.tap_positions)
    np.testing.assert_allclose(ours.vm_pu, loop.vm_pu, atol=1e-6, rtol=0)
    assert ours.summary["tap_operations"] == loop.summary["tap_operations"] >= 6


@pytest.mark.parametrize(("seconds", "operations"), [(10, 0), (300, 1)])
def test_a_regulator_lets_pass_what_is_shorter_than_its_delay(seconds, operations):
    source = scenes.series([1.01] * 60 + [1.03] * seconds + [1.019] * 60, "1s")[0]
    profiles = vvc.Profiles(sgen_p_pu=0 * source, load_p_pu=0 * source, source_vm_pu=source)
    result = vvc.simulate(regulated_village(), profiles, GENTLE, settled=True, **QUASI_STATIC)
    assert result.summary["tap_operations"] == operations


def test_a_long_run_in_lanes_is_its_rows_one_by_one():
    """With a change of the network, and a protection that counts."""
    (sun, load), start = weather(600), pd.Timestamp("2025-06-21")
    sun = np.repeat(sun[:30], 20)
    switch = vvc.Change(time="2025-06-21 05:07", element="ext_grid", index=0, column="vm_pu", value=1.01)
    feeder, profiles = scenes.street().with_changes([switch]), scenes.levels(sun, load / 4, "1min", start)
    slow_to_return = vvc.Protection(reconnect_pu=1.02, reconnect_s=300)
    with pytest.warns(vvc.VvcWarning, match="counts that as trips"):
        whole = vvc.simulate(
            feeder, profiles, GENTLE, mode="quasi_static", protection=slow_to_return, trace=vvc.Trace()
        )
    for row in (0, 77, 306, 307, 450, 599):
        net = scenes.street_net()
        net.ext_grid["vm_pu"] = 1.01 if row >= 307 else 1.0
        held = scenes.levels([sun[row]] * 2, load[row] / 4)
        alone = vvc.simulate(vvc.Feeder.from_pandapower(net), held, GENTLE, trace=vvc.Trace(), **QUASI_STATIC)
        np.testing.assert_allclose(whole.vm_pu.iloc[row], alone.vm_pu.iloc[0], atol=3e-7, rtol=0)
    # It trips at once above 1.06 pu, and in the tenth minute above 1.05 pu. Its reconnection plays no part.
    vm_pu, off = whole.vm_pu[feeder.inverters["bus"]].to_numpy(), np.zeros((601, 6), bool)
    for row in range(600):
        sustained = (vm_pu[max(row - 9, 0) : row + 1] > 1.05).sum(axis=0) == 10
        off[row + 1] = (vm_pu[row] > 1.06) | sustained | (off[row] & (vm_pu[row] > 1.05))
    assert whole.inverters["trips"].tolist() == (off[1:] & ~off[:-1]).sum(axis=0).tolist()
    assert whole.inverters["disconnected_s"].tolist() == (60 * off.sum(axis=0)).tolist()
    assert whole.summary["trips"] >= 5
    assert (
        whole.summary["curtailed_kwh"]
        == vvc.simulate(feeder, profiles, GENTLE, **QUASI_STATIC).summary["curtailed_kwh"]
    )


@pytest.mark.parametrize("tolerance_pu", [1e-3, 1e-4, 1e-5])
def test_the_tolerance_is_kept(tolerance_pu):
    profiles, options = scenes.levels(*weather(200), "1min"), {"trace": vvc.Trace(), **QUASI_STATIC}
    rough, exact = (
        vvc.simulate(circuits.street(), profiles, both_curves(1.03), tolerance_pu=one, **options).vm_pu
        for one in (tolerance_pu, 1e-9)
    )
    assert tolerance_pu / 1000 < (rough - exact).abs().max(axis=None) < tolerance_pu


@pytest.mark.parametrize("feeder", [scenes.street, circuits.street])
@pytest.mark.parametrize(("watt_ramp_pu", "single"), [(0.017, True), (0.005, False)])
def test_single_precision_serves_the_curves_whose_steady_state_it_resolves(feeder, watt_ramp_pu, single):
    profiles, options = scenes.levels(*weather(3000), "1min"), {"trace": vvc.Trace(), **QUASI_STATIC}
    curves = both_curves(1.03, ramp_pu=0.008, watt_ramp_pu=watt_ramp_pu)
    rough, exact = (vvc.simulate(feeder(), profiles, curves, tolerance_pu=one, **options) for one in (1e-4, 1e-9))
    rounded = (rough.vm_pu.astype(np.float32) == rough.vm_pu).all(axis=1).mean()
    assert (rounded > 0.9) == (single and _core.simd_lanes() > 1)
    assert (rough.vm_pu - exact.vm_pu).abs().max(axis=None) < 1e-4
    # On a steep Volt/Watt ramp the tolerance itself is worth about 1 % of the rating.
    for name, share in {"reactive_energy_kvarh": 1e-3, "losses_kwh": 1e-3, "curtailed_kwh": 1e-2}.items():
        assert rough.summary[name] == pytest.approx(exact.summary[name], rel=share)


# Steps, notices and errors


def test_ten_minute_means_straddle_quarter_hours():
    profiles = scenes.levels([0.2, 0.9, 0.2, 0.2], 0.1, "15min", scenes.NOON + pd.Timedelta(minutes=2))
    short = scenes.levels([0.2, 0.9, 0.2, 0.2], 0.1, "5min")
    for rows, share in ((profiles, 1.0), (short, 0.5)):
        result = vvc.simulate(scenes.street(), rows, GENTLE, trace=vvc.Trace(), **QUASI_STATIC)
        low, high = result.vm_pu.max(axis=1).agg(["min", "max"])
        assert result.summary["vm_max_10min_pu"] == pytest.approx(low + share * (high - low), abs=1e-6)


def test_the_finest_file_sets_the_step():
    profiles = vvc.Profiles(sgen_p_pu=scenes.series([0.5] * 6, "10min"), load_p_pu=scenes.series([0.1] * 4, "15min"))
    result = vvc.simulate(scenes.street(), profiles, GENTLE, trace=vvc.Trace(), **QUASI_STATIC)
    assert result.vm_pu.index.equals(pd.date_range(scenes.NOON, periods=12, freq="5min"))


def test_rows_at_irregular_times_are_named_and_do_not_shorten_the_step():
    sun = scenes.series(np.linspace(0, 0.9, 11), "1min")
    sun.index += pd.to_timedelta([0, 3, 1, 0, 7, 2, 4, 1, 5, 2, 0], unit="ms")
    profiles = vvc.Profiles(sgen_p_pu=sun, load_p_pu=0 * sun)
    with pytest.warns(vvc.VvcWarning, match=r"16 rows between the quasi-static steps of 60 s"):
        result = vvc.simulate(scenes.street(), profiles, GENTLE, trace=vvc.Trace(), **QUASI_STATIC)
    assert len(result.vm_pu) == 11


def test_it_says_what_it_cannot_see():
    profiles, quick = (
        scenes.levels([0.9, 0.9]),
        vvc.VoltVarCurve(v_pu=[1.04, 1.041], q_pu=[0, -0.6], response_time_s=0.1),
    )
    with pytest.warns(vvc.VvcWarning, match="steep enough to oscillate"):
        assert "neither oscillation nor trips" in repr(vvc.simulate(scenes.street(), profiles, quick, **QUASI_STATIC))
    with pytest.warns(vvc.VvcWarning, match="does not show noise_pu or delay_s"):
        noisy = vvc.Imperfections(noise_pu=0.01, delay_s=0.2)
        vvc.simulate(scenes.street(), profiles, GENTLE, imperfections=noisy, **QUASI_STATIC)


def test_momentary_cessation_is_counted_and_named():
    protection = vvc.Protection(trip_pu=1.2, sustained_pu=1.2, cease_above_pu=1.045)
    with pytest.warns(vvc.VvcWarning) as caught:
        result = vvc.simulate(
            scenes.street(), scenes.levels([0.9, 0.1]), GENTLE, mode="quasi_static", protection=protection
        )
    assert any("counts that as trips and time off" in str(one.message) for one in caught)
    assert (result.inverters["disconnected_s"].max(), result.summary["trips"]) == (1800, 0)


@pytest.mark.parametrize("rows", [4, 400])
def test_a_row_without_a_steady_state_is_an_error(rows):
    load = np.where(np.arange(rows) == rows // 2, 60, 0.1)
    moment = scenes.NOON + pd.Timedelta(minutes=rows // 2)
    with pytest.raises(vvc.DivergenceError, match=f"at {moment:%Y-%m-%d %H:%M}.*more than the network can carry"):
        vvc.simulate(scenes.street(), scenes.levels(0.5, load, "1min"), GENTLE, **QUASI_STATIC)


def test_an_unknown_mode_is_refused():
    with pytest.raises(vvc.InputError, match=r"mode .*quasi_static"):
        vvc.simulate(scenes.street(), scenes.steady(), GENTLE, mode="quasistatic")


def test_the_size_guard_counts_unwatched_buses_with_inverters():
    feeder = vvc.Feeder.from_pandapower(synthetic.feeder_net(2520), watched_buses=[5])
    with pytest.raises(vvc.InputError, match=r"180,000 intervals at 2,520 buses .* 5\.5 GB"):
        vvc.simulate(feeder, scenes.levels([0.5, 0.5], step="90000min"), GENTLE, interval="1min", **QUASI_STATIC)


# Many days, and the study file


def days_of(**options):
    controls = {"curve": GENTLE, "none": vvc.NoControl()}
    return vvc.monte_carlo(
        scenes.street(), scenes.levels([0.8, 0.78]), scenes.ERRORS, controls, protection=None, **options
    )


def test_random_days_have_the_statistics_of_the_closed_loop():
    steady, loop = days_of(days=100, mode="quasi_static"), days_of(days=24, settled=True, step_s=0.5, tolerance_pu=1e-5)
    for metric in ("reactive_energy_kvarh", "losses_kwh"):
        np.testing.assert_allclose(steady.summary[metric], loop.summary[metric], rtol=0.02)
    assert 0.1 < loop.summary.at["none", "violation_share"] < 0.9
    np.testing.assert_allclose(steady.summary["violation_share"], loop.summary["violation_share"], atol=0.04)
    assert "quasi-static" in repr(steady)
    assert "mode" not in loop.settings
    pd.testing.assert_frame_equal(days_of(days=7, chunk_days=1, mode="quasi_static").table, steady.table[:14], rtol=0)


@pytest.mark.parametrize("modes", [("dynamic", "quasi_static"), ("quasi_static", "dynamic")])
def test_a_checkpoint_of_one_mode_is_refused_in_the_other(tmp_path, modes):
    """Even with the same steps."""
    options = {"days": 2, "step_s": 60, "checkpoint": tmp_path}
    days_of(mode=modes[0], **options)
    days_of(mode=modes[0], **options)
    with pytest.raises(vvc.InputError, match="simulation settings"):
        days_of(mode=modes[1], **options)


def test_a_backtest_is_its_days_one_by_one(tmp_path):
    record, feeder = scenes.of_record(scenes.recorded(4)), scenes.street()
    options = {"history": "2D", "checkpoint": tmp_path, "protection": None}
    test = vvc.backtest(feeder, record, {"curve": GENTLE}, mode="quasi_static", **options)
    days = [
        vvc.simulate(feeder, record.between(f"2025-06-0{day}", f"2025-06-0{day + 1}"), GENTLE, **QUASI_STATIC)
        for day in (3, 4)
    ]
    for metric in ("reactive_energy_kvarh", "violation_share", "vm_max_10min_pu"):
        np.testing.assert_allclose(test.table[metric], [day.summary[metric] for day in days], rtol=1e-6)
    shares = np.mean([day.overvoltage_share.to_numpy() for day in days], axis=0)
    assert test.summary.at["curve", "worst_violation_rate"] == pytest.approx(shares.max())
    assert shares.max() > 0
    with pytest.raises(vvc.InputError, match="simulation settings"):
        vvc.backtest(feeder, record, {"curve": GENTLE}, **options)


@pytest.mark.parametrize("command", [["run"], ["montecarlo", "--days", "8"]])
def test_a_study_reports_in_this_mode(tmp_path, command):
    study, out = scenes.write_study(tmp_path, scenes.STUDY + '[simulation]\nmode = "quasi_static"\n'), tmp_path / "out"
    main([command[0], str(study), *command[1:], "--out", str(out)])
    notes = json.loads((out / "summary.json").read_text(encoding="utf-8"))["notes"]
    assert {"kind": "quasi_static", "state": None, "cause": None, "step_s": 60} in notes
    assert "neither oscillation nor trips at cloud edges" in (out / "report.html").read_text(encoding="utf-8")
