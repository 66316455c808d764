"""Designs, many days and the verdict on a feeder whose tap changer moves."""

import json
from functools import cache
from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import scenes

import vvc_fast as vvc
from vvc_fast.cli.main import main

ERRORS = vvc.Gaussian(pv_common=0.04, load_local=0.2, source_pu=0.008, correlation_time_s=60)
CURVE = vvc.VoltVarCurve.ieee1547("B")


@cache
def village(**options):
    return vvc.Feeder.from_pandapower(scenes.village_net(), regulators=[vvc.Regulator(trafo=0, **options)])


def test_a_day_is_the_same_alone_as_in_a_full_register(tmp_path):
    def days(**options):
        options["settled"] = True
        return vvc.monte_carlo(
            village(delay_s=10), scenes.steady(0.6, seconds=600), ERRORS, {"b": CURVE}, days=9, **options
        )

    alone, together = days(chunk_days=1, checkpoint=tmp_path), days()
    pd.testing.assert_frame_equal(alone.table, together.table, check_exact=True)
    assert together.table["tap_operations"].nunique() > 2
    assert together.regulators.at[("b", "trafo 0"), "operations"] == together.summary.at["b", "tap_operations"]
    pd.testing.assert_frame_equal(days(chunk_days=1, checkpoint=tmp_path).regulators, together.regulators)
    with pytest.raises(vvc.InputError, match="its network"):
        vvc.monte_carlo(
            village(), scenes.steady(0.6, seconds=600), ERRORS, {"b": CURVE}, checkpoint=tmp_path, settled=True
        )


def test_a_drawn_day_without_errors_is_the_single_run():
    profiles = scenes.levels([0.1, 0.9, 0.2], [0.9, 0.1, 0.9], "5min")
    options = {"interval": "5min", "protection": None}
    drawn = vvc.monte_carlo(
        village(band_pu=0.016), profiles, vvc.Gaussian(pv_common=1e-9), {"b": CURVE}, days=1, **options
    )
    single = vvc.simulate(village(band_pu=0.016), profiles, CURVE, **options).summary
    assert drawn.summary.at["b", "tap_operations"] == single["tap_operations"] >= 2
    assert drawn.summary.at["b", "reactive_energy_kvarh"] == pytest.approx(single["reactive_energy_kvarh"], rel=1e-5)


@pytest.mark.parametrize(
    "design",
    [
        lambda *inputs: vvc.design_gains(*inputs, physics="ac", n_samples=300, protection=None),
        lambda *inputs: vvc.design_gains(*inputs, n_samples=300, scale_by_rating=True, protection=None),
        # The curve of least kvarh is a wall at the limit, and the same with and without the regulator.
        lambda *inputs: vvc.tune_gains(*inputs, objective="energy", n_samples=128, protection=None, imperfections=None),
    ],
)
@pytest.mark.filterwarnings("ignore:.*under the AC power flow")
def test_a_design_holds_although_the_regulator_takes_back_a_part(design):
    """With the tap frozen where it rests, absorbing also lowers the busbar, and too little seems to do."""
    errors, sun = vvc.Gaussian(pv_common=0.02, source_pu=0.002), scenes.steady(0.85, seconds=1800)
    feeder, net = village(vm_pu=1.012, band_pu=0.009, step_percent=0.6, steps=16, delay_s=5), scenes.village_net()
    net.trafo[["tap_pos", "tap_step_percent"]] = [feeder.power_flow().tap_positions.iloc[0, 0], 0.6]
    designs = {"aware": design(feeder, sun, errors), "frozen": design(vvc.Feeder.from_pandapower(net), sun, errors)}
    found = vvc.monte_carlo(feeder, sun, errors, designs, days=16, settled=True, protection=None).summary
    assert (designs["aware"].table["status"] == "optimal").all()
    assert found.at["aware", "worst_violation_rate"] <= 0.05
    assert found.at["frozen", "worst_violation_rate"] > 0.3


def two_in_a_row():
    """The village behind a second transformer, and its highest voltage with both taps in their bands."""
    net, band_pu = scenes.village_net(), 0.024
    pp.create_transformer(net, pp.create_bus(net, 110.0), net.ext_grid.bus[0], "25 MVA 110/20 kV")
    net.ext_grid["bus"] = net.trafo.hv_bus[1]
    net.trafo[["tap_min", "tap_max", "tap_step_percent"]] = [-8, 8, 0.8]
    regulators = [vvc.Regulator(trafo=trafo, vm_pu=1.01, band_pu=band_pu) for trafo in (0, 1)]
    feeder, in_band = vvc.Feeder.from_pandapower(net, regulators=regulators), {}
    rest = feeder.power_flow().tap_positions.iloc[0].sort_index().to_numpy()
    for moves in product(range(-5, 3), range(-3, 2)):
        net.trafo["tap_pos"] = rest + moves
        pp.runpp(net, numba=False)
        if ((net.res_bus.vm_pu[net.trafo.lv_bus] - 1.01).abs() <= band_pu / 2).all():
            in_band[moves] = net.res_bus.vm_pu.max()
    return feeder, in_band


def test_a_design_allows_for_the_edge_of_every_band():
    """Past clouds leave a tap at one edge for hours, so a design may not count on the middle."""
    feeder, in_band = two_in_a_row()
    top_pu, inputs = max(in_band.values()), (feeder, scenes.steady(1, 1, seconds=600), vvc.Gaussian(pv_common=1e-4))
    assert top_pu > in_band[0, 0] + 0.007
    for vm_max_pu, acts in ((top_pu - 0.003, True), (top_pu + 0.002, False)):
        options = {"vm_max_pu": vm_max_pu, "vm_min_pu": 0.9, "n_samples": 64, "epsilon": 0.4, "protection": None}
        paper = vvc.design_gains(*inputs, physics="ac", **options).table.iloc[0]
        tuned = vvc.tune_gains(*inputs, imperfections=None, **options).table.iloc[0]
        assert (paper["status"] == "optimal") == acts
        assert (tuned["reactive_energy_kvarh"] > 0) == acts


@pytest.mark.shared
@pytest.mark.filterwarnings("ignore::vvc_fast.exceptions.VvcWarning")
def test_a_bus_before_the_regulators_is_worst_off_at_the_bottom_of_their_bands(shared):
    """Higher taps make the inverters behind them absorb, which lowers IEEE 34's first buses."""
    feeder = vvc.Feeder.from_opendss(shared / "data/feeders/ieee/34Bus/ieee34Mod1.dss", regulators=True).with_pv(kw=10)
    inputs = (feeder, scenes.steady(0.8, 0.2, seconds=600), vvc.Gaussian(pv_common=0.03))
    schedule = vvc.design_gains(*inputs, physics="ac", n_samples=16, protection=None)
    run = vvc.simulate(*inputs[:2], schedule, protection=None, settled=True)
    assert (schedule.table["status"].item(), run.summary["violation_share"]) == ("optimal", 0)


def run_study(folder, regulator, command="run"):
    text = scenes.STUDY.replace('"net.json"', f'"net.json"\nregulators = [{{ trafo = "Kiosk", {regulator} }}]')
    study = scenes.write_study(
        folder, f"{text}[simulation]\nsettled = true\n[montecarlo]\ndays = 4", scenes.village_net()
    )
    assert main([command, str(study), "--out", str(folder / "out"), "--quiet"]) == 0
    return json.loads((folder / "out" / "summary.json").read_text())["verdicts"]["incremental_0.05"]


def test_the_verdict_names_a_regulator_that_hunts(tmp_path):
    verdict = run_study(tmp_path, "band_pu = 0.002", "montecarlo")
    assert "hunting" in verdict["headline"]
    assert any(reason.startswith("Trafo 0 hunts") for reason in verdict["reasons"])
    assert pd.read_csv(tmp_path / "out" / "regulators.csv")["hunting_operations"].min() > 10


def test_the_verdict_says_when_a_control_adds_operations_and_the_report_plots_them(tmp_path):
    verdict = run_study(tmp_path, "vm_pu = 1.015, band_pu = 0.006, step_percent = 0.4, steps = 16")
    operations = pd.read_csv(tmp_path / "out" / "regulators.csv", index_col=0)["operations"]
    assert operations["incremental_0.05"] > operations["none"]
    assert "more tap operations than with no control" in verdict["headline"]
    assert "hunting" not in verdict["headline"]
    assert "The position of trafo 0" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_backtest_counts_them():
    pv_pu = scenes.recorded(days=3)
    profiles = vvc.Profiles(sgen_p_pu=pv_pu, load_p_pu=0.9 - pv_pu)
    test = vvc.backtest(village(band_pu=0.016), profiles, {"b": CURVE}, history="1D", step_s=1, protection=None)
    day = profiles.between("2025-06-02", "2025-06-03")
    alone = vvc.simulate(village(band_pu=0.016), day, CURVE, step_s=1, protection=None).summary["tap_operations"]
    assert test.table["tap_operations"][0] == alone > 0
    assert test.regulators["operations"].tolist() == [np.mean(test.table["tap_operations"])]
