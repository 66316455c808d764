"""`recommend` on a measured year and on ckt5: what it saves, how long it takes, and whether OpenDSS agrees."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import peers
import pytest
from agreement_opendss import FEEDERS
from memory import in_fresh_process
from workloads import recommend_command, recommend_for_a_year

import vvc_fast as vvc
from vvc_fast.export.opendss import pvsystem_names
from vvc_fast.study.study_file import load_study

pytestmark = [pytest.mark.slow, pytest.mark.shared, pytest.mark.filterwarnings("ignore::vvc_fast.VvcWarning")]
VOLTS = 400 / np.sqrt(3)


def in_opendss(study, net, script, day):
    """The highest ten-minute mean and the curtailed kWh, with a static solution for each minute of the day."""
    grid = study.grid
    channels = study.signals.between(*day).at(60_000 * np.arange(1440))
    sun_mw, load_mw, load_mvar = (
        channels[:, grid.devices.channels(*key)] for key in (("sgen",), ("load",), ("load", "q"))
    )
    names, rating_mva = pvsystem_names(grid.inverters), grid.inverters.rating_mva
    engine = peers.opendss_engine(peers.opendss_circuit(net, names), script)
    voltages_pu, curtailed_kwh = [], 0.0
    for sun, p_mw, q_mvar in zip(sun_mw, load_mw, load_mvar, strict=True):
        shares = zip(names.values(), sun / rating_mva, strict=True)
        engine.Text.Commands([f"PVSystem.{name}.irradiance={share}" for name, share in shares])
        loads = zip(net.load.index, 1000 * p_mw, 1000 * q_mvar, strict=True)
        engine.Text.Commands([*(f"Edit Load.load_{load} kW={kw} kvar={kvar}" for load, kw, kvar in loads), "Solve"])
        _, given_mw, vm_pu = peers.opendss_state(engine, net, names)
        voltages_pu.append(vm_pu)
        curtailed_kwh += 1000 * (sun.sum() - given_mw.sum()) / 60
    return np.reshape(voltages_pu, (144, 10, -1)).mean(axis=1).max(), curtailed_kwh


def test_the_measured_year(timed, note, shared, tmp_path):
    """The target is 45 % of the default's lost energy with the limit kept, in 2 minutes."""
    path = shared / "cases/year/study.toml"
    seconds, peak_mb, code = timed(
        "year", lambda: in_fresh_process(recommend_command, path, tmp_path), rounds=1, warm=False
    )
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    note(f"recommend on the measured year: {seconds:.0f} s, peak {peak_mb:,.0f} MB. {' '.join(summary['answer'])}")
    for weeks in ("strategies", "held_out"):
        ours, default = (summary[weeks][name]["extra_lost_kwh"] for name in ("recommended", "grid_code"))
        note(f"  {weeks}: {ours:.2f} kWh a day against {default:.2f}, which is {ours / default:.1%}")
        assert ours <= 0.45 * default
    assert (code, summary["state"]) == (0, "held")

    study, given = load_study(path, designing=False), summary["setting"]
    setting = vvc.VoltVarCurve(**given | {"volt_watt": vvc.VoltWatt(**given["volt_watt"])})
    start = pd.Timestamp(summary["closed_loop"][0]["start"])
    profiles, first_ms = study.profiles.between(start, start + pd.Timedelta("1D")), start - study.profiles.start
    first_ms //= pd.Timedelta("1ms")
    script = (tmp_path / "settings/opendss/constant.dss").read_text(encoding="utf-8")
    net = pp.from_json(path.parent / "net.json")
    their_pu, their_kwh = in_opendss(study, net, script, (first_ms, first_ms + 86_400_000))
    for mode in ("dynamic", "quasi_static"):
        run = vvc.simulate(study.actual, profiles, setting, mode=mode, settled=True).summary
        note(f"  {start:%d %B}, {mode}: {VOLTS * run['vm_max_10min_pu']:.2f} V, {run['curtailed_kwh']:.1f} kWh")
    note(f"  OpenDSS with the exported script: {VOLTS * their_pu:.2f} V, {their_kwh:.1f} kWh")
    assert VOLTS * their_pu <= 253 and their_pu == pytest.approx(run["vm_max_10min_pu"], abs=2e-4)
    assert their_kwh == pytest.approx(run["curtailed_kwh"], rel=0.03)


def test_a_year_of_quarter_hours_on_ckt5(timed, note, shared):
    """The target is 10 minutes within 4,000 MB."""
    path = shared / "data/feeders" / FEEDERS["EPRI ckt5"]
    seconds, peak_mb, (text, found) = timed(
        "ckt5", lambda: in_fresh_process(recommend_for_a_year, path), rounds=1, warm=False
    )
    note(f"recommend on ckt5 with 3 kW at every load: {seconds:.0f} s, peak {peak_mb:,.0f} MB. {text}")
    assert found
