"""`tolerance_pu`, and stretches of a run in lanes, against the exact run step by step."""

from dataclasses import replace

import circuits
import numpy as np
import pandas as pd
import pytest
import scenes

import vvc_fast as vvc
from vvc_fast import _core
from vvc_fast.network.feeder import grid_of
from vvc_fast.profiles.matching import match
from vvc_fast.simulation.bare_run import run_bare
from vvc_fast.simulation.setup import LoopOptions, prepare

pytestmark = pytest.mark.filterwarnings("ignore:.*(start only|AC power flow|% of its rating|overload)")
FIXED = vvc.Schedule.constant(eta=0.05, alpha=0.04738, base_mva=0.02)
STEEP = vvc.VoltVarCurve(v_pu=[1.04, 1.055], q_pu=[0, -0.44], response_time_s=5)
# Any noise keeps a run out of the lanes, and this is too little to change anything else.
IN_TURN = vvc.Imperfections(noise_pu=1e-300)


def broken_cloud(seed, hours=2):
    """Edges of one second, some of them steep enough to trip an inverter."""
    generator, times = np.random.default_rng(seed), pd.date_range("2025-06-21 11:00", periods=3600 * hours, freq="s")
    sun = generator.choice([0.2, 0.5, 0.8, 1.0], len(times) // 40, p=[0.3, 0.3, 0.37, 0.03]).repeat(40)
    return vvc.Profiles(
        sgen_p_pu=pd.Series(sun * generator.uniform(0.99, 1, len(times)), times),
        load_p_pu=pd.Series(generator.uniform(0.05, 0.2, len(times) // 60), times[::60]),
    )


def assert_near(found, exact, gap_pu):
    assert (found.vm_pu - exact.vm_pu).abs().max(axis=None) <= gap_pu
    assert found.inverters["trips"].equals(exact.inverters["trips"])
    for name, value in exact.summary.items():
        assert found.summary[name] == pytest.approx(value, rel=100 * gap_pu, abs=20 * gap_pu), name
    for name in ("intervals", "breach_share", "overvoltage_share"):
        # A row of the profiles may lie within the gap of a limit.
        np.testing.assert_allclose(getattr(found, name), getattr(exact, name), rtol=100 * gap_pu, atol=100 * gap_pu)


@pytest.mark.parametrize("feeder", [scenes.street, circuits.street])
@pytest.mark.parametrize("control", [FIXED, STEEP, vvc.NoControl(), vvc.VoltWatt(v_pu=[1.04, 1.07], p_pu=[1, 0.2])])
def test_no_voltage_is_farther_off_than_the_tolerance(feeder, control):
    def run(**options):
        return vvc.simulate(feeder(), broken_cloud(1), control, trace=vvc.Trace(step=0.1), settled=True, **options)

    exact = run(tolerance_pu=1e-9, imperfections=IN_TURN)
    assert exact.summary["trips"] > 0
    assert_near(run(tolerance_pu=1e-5), exact, 1e-5)
    assert_near(usual := run(), exact, 2e-7)
    np.testing.assert_array_equal(usual.violation_durations_s, exact.violation_durations_s)
    seconds_below = (usual.vm_max_histogram - exact.vm_max_histogram).cumsum(axis=1).abs()
    assert seconds_below.max(axis=None) < 3
    assert seconds_below.iloc[:, -1].max() < 1e-6


@pytest.mark.parametrize(
    "options",
    [
        {"protection": vvc.Protection(trip_pu=1.07, sustained_pu=1.038, sustained_s=100, sustained_rule="mean")},
        {"protection": vvc.Protection(reconnect_s=20, reconnect_ramp_s=30)},
        {"protection": None, "interval": "7min"},
        {"imperfections": vvc.Imperfections(bias_pu=0.003, delay_s=0.7, ramp_pu_per_s=0.02)},
    ],
)
@pytest.mark.filterwarnings("ignore:the protection trips")
def test_the_lanes_take_over_all_that_a_run_remembers(options):
    options = LoopOptions(**options)
    profiles, grid = broken_cloud(2, hours=3), grid_of(scenes.street())
    schedule = vvc.design_gains(
        scenes.street(),
        scenes.levels([0.8, 0.9] * 3, start=profiles.start),
        scenes.ERRORS,
        window="30min",
        n_samples=50,
        physics="ac",
    )

    def run(options):
        setup = prepare(grid, signals := match(grid, profiles), [], options)
        return run_bare(setup, signals, setup.law("", schedule), setup.steps, True)

    found = run(options)
    exact = run(replace(options, imperfections=replace(options.imperfections or IN_TURN, noise_pu=1e-300)))
    assert exact["steps_in_lanes"] == 0
    assert found["steps_in_lanes"] > 50_000 or _core.simd_lanes() == 1
    assert found["totals"]["trips"] == exact["totals"]["trips"] > (0 if options.protection else -1)
    for name in ("counts", "breaches", "violation_steps"):
        np.testing.assert_array_equal(found[name], exact[name])
    for name in ("inverters", "energies"):
        np.testing.assert_allclose(found[name], exact[name], rtol=1e-5)


def test_many_days_are_the_same_days_and_do_not_depend_on_their_neighbours():
    def days(**options):
        return vvc.monte_carlo(
            scenes.street(), scenes.steady(0.85, seconds=600), scenes.ERRORS, {"a": STEEP}, days=17, **options
        ).table

    rough, exact = days(tolerance_pu=1e-5), days()
    pd.testing.assert_frame_equal(days(tolerance_pu=1e-5, chunk_days=3), rough, check_exact=True)
    assert 0 < (rough["vm_max_pu"] - exact["vm_max_pu"]).abs().max() < 1e-5
    for name in ("reactive_energy_kvarh", "losses_kwh", "max_line_loading_percent", "trips"):
        np.testing.assert_allclose(rough[name], exact[name], rtol=1e-3)


def test_a_busbar_that_single_precision_cannot_resolve_keeps_its_loading():
    (net := scenes.street_net()).line.loc[1, ["length_km", "max_i_ka"]] = [1e-7, 0.2]
    feeder, sun = vvc.Feeder.from_pandapower(net), scenes.steady(0.7, seconds=20)
    rough, exact = (
        vvc.monte_carlo(feeder, sun, scenes.ERRORS, {"a": FIXED}, days=2, tolerance_pu=tolerance_pu).table
        for tolerance_pu in (1e-5, None)
    )
    np.testing.assert_allclose(rough["max_line_loading_percent"], exact["max_line_loading_percent"], rtol=1e-4)


def in_single_precision(table):
    return (table["vm_max_pu"].astype(np.float32) == table["vm_max_pu"]).all()


def rough_and_exact_days(feeder, profiles, **options):
    return (
        vvc.monte_carlo(
            feeder, profiles, scenes.ERRORS, {"a": STEEP}, days=9, protection=None, tolerance_pu=tolerance_pu, **options
        ).table
        for tolerance_pu in (1e-5, 1e-9)
    )


def assert_same_days(rough, exact):
    assert (rough["vm_max_pu"] - exact["vm_max_pu"]).abs().max() < 1e-5
    for name in ("reactive_energy_kvarh", "losses_kwh", "max_line_loading_percent", "tap_operations"):
        np.testing.assert_allclose(rough[name], exact[name], rtol=2e-4, atol=1e-3 * name.startswith("reactive"))


def test_a_tap_changer_moves_alike_in_single_precision():
    feeder = vvc.Feeder.from_pandapower(scenes.village_net(), regulators=[vvc.Regulator(trafo=0, vm_pu=1.01)])
    swinging = vvc.Profiles(
        sgen_p_pu=scenes.series([0.9, 0.2, 0.9, 0.9], "3min"),
        load_p_pu=scenes.series([0.1] * 4, "3min"),
        source_vm_pu=scenes.series([1.03, 0.98, 1.05, 1.0], "3min"),
    )
    rough, exact = rough_and_exact_days(feeder, swinging, interval="3min")
    assert in_single_precision(rough) or _core.simd_lanes() == 1
    assert exact["tap_operations"].min() > 4
    assert_same_days(rough, exact)


@pytest.mark.parametrize(
    ("more", "single"),
    [
        ("edit vsource.source mvasc3=1e7 mvasc1=1e7", True),
        ("edit line.l1 length=0.001", True),
        # The block of a regulator without impedance takes more digits than single precision has.
        (
            "edit transformer.t buses=[hv b0.1.2.3.4]\n"
            "new transformer.r buses=[grid hv] kvs=[11 11] kvas=[1e5 1e5] xhl=0.001 %loadloss=1e-5\n"
            "new regcontrol.r transformer=r winding=2 vreg=104 band=2 ptratio=60",
            False,
        ),
    ],
)
def test_single_precision_keeps_the_losses_and_loading_of_an_unbalanced_feeder(tmp_path, more, single):
    feeder = circuits.quietly(circuits.write(tmp_path, more), regulators=not single)
    rough, exact = rough_and_exact_days(feeder, scenes.steady(0.95))
    assert in_single_precision(rough) == (single and _core.simd_lanes() > 1)
    assert_same_days(rough, exact)


@pytest.mark.parametrize("tolerance_pu", [0, 0.01, "1e-5", float("nan")])
def test_a_senseless_tolerance_is_refused(tolerance_pu):
    with pytest.raises(vvc.InputError, match="tolerance_pu"):
        vvc.simulate(scenes.street(), scenes.steady(), FIXED, tolerance_pu=tolerance_pu)
