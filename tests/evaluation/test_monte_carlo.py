"""Monte Carlo: the same days however they are run, and statistics that mean what they say."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scenes import ERRORS, STUDY, levels, series, street, street_net, write_study
from scipy import stats

import vvc_fast as vvc
from vvc_fast.cli.main import main
from vvc_fast.evaluation.monte_carlo.drawn_days import draw_day
from vvc_fast.evaluation.monte_carlo.job import MonteCarloJob
from vvc_fast.profiles.matching import match
from vvc_fast.simulation.setup import LoopOptions, prepare
from vvc_fast.uncertainty.model import error_model

pytestmark = [
    pytest.mark.usefixtures("no_plots"),
    pytest.mark.filterwarnings("ignore:with .* (trip at the start|is overloaded)"),
]

PROFILES = levels([0.85, 0.9], step="1min")
CONTROLS = {
    "none": vvc.NoControl(),
    "static": vvc.StaticVoltVar(),
    "gains": vvc.Schedule.constant(eta=0.2, alpha=0.06, base_mva=0.1, deadband=0.04),
    "category B": vvc.VoltVarCurve.ieee1547("B"),
    "cos phi": vvc.CosPhiP(),
}
LOOP = {"protection": vvc.Protection(sustained_s=10, reconnect_s=5), "interval": "1min"}


def study(days=21, profiles=PROFILES, uncertainty=ERRORS, controls=CONTROLS, feeder=None, **options):
    return vvc.monte_carlo(feeder or street(), profiles, uncertainty, controls=controls, days=days, **LOOP | options)


def assert_same(one, other):
    for name in ("table", "statistics", "violation_rates", "breach_rates", "inverters", "loading"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


def day_as_profiles(day):
    grid = street()._grid
    signals = match(grid, PROFILES)
    setup = prepare(grid, signals, [], LoopOptions(**LOOP))
    values = (
        draw_day(setup, error_model(ERRORS, grid).sampler(signals, setup.edges_ms).day_model(), day).tables[0].values
    )
    tables = {"sgen_p_mw": values[:, :6], "load_p_mw": values[:, 6:12], "load_q_mvar": values[:, 18:24]}
    return vvc.Profiles(**{name: series(table, "1s") for name, table in tables.items()})


def test_every_lane_is_the_single_simulation_of_its_day():
    result, days = study(9), [day_as_profiles(day) for day in range(9)]
    assert result.table.groupby("control")["trips"].nunique()["none"] > 1
    for name, control in CONTROLS.items():
        singles = [vvc.simulate(street(), day, control, **LOOP) for day in days]
        rows = result.table[result.table["control"] == name]
        assert rows[list(singles[0].summary)].to_dict("records") == [single.summary for single in singles]
        breaches = result.breach_rates.query("control == @name and limit == 'vm_max'")
        np.testing.assert_allclose(breaches["rate"], np.mean([one.breach_share for one in singles], axis=0).ravel())
        borne = np.mean([one.inverters.iloc[:, 3:] for one in singles], axis=0)
        np.testing.assert_allclose(result.inverters.loc[name].iloc[:, 3:], borne, atol=1e-6)
        peak = result.loading.query("control == @name").iloc[0]
        assert peak[2:].tolist() == singles[peak["day"]].loading.iloc[0].tolist()
        assert peak["loading_percent"] == rows["max_line_loading_percent"].max()
        shares = np.array([single.overvoltage_share for single in singles]).reshape(9, -1)
        rates = result.violation_rates.query("control == @name and limit == 'vm_max'")
        np.testing.assert_allclose(rates["rate"], shares.mean(axis=0))
        high = stats.beta.ppf(0.975, shares.sum(axis=0) + 1, 9 - shares.sum(axis=0))
        np.testing.assert_allclose(rates["high"], np.nan_to_num(high, nan=1))


@pytest.mark.parametrize("uncertainty", [ERRORS, vvc.Historical(levels(np.linspace(0.5, 1, 120), step="1s"))])
def test_threads_and_chunks_change_nothing(uncertainty):
    options = {"uncertainty": uncertainty, "imperfections": vvc.Imperfections(noise_pu=1e-3, delay_s=0.1)}
    options |= {"controls": {name: CONTROLS[name] for name in ("none", "gains")}, "settled": True}
    whole = study(**options)
    for threads, chunk_days in ((1, 1), (2, 5), (3, 100)):
        assert_same(study(threads=threads, chunk_days=chunk_days, **options), whole)
    assert study(7, **options).table.equals(whole.table.iloc[:14])
    assert not study(seed=1, **options).table["losses_kwh"].isin(whole.table["losses_kwh"]).any()


@pytest.mark.parametrize("instructions", ["avx2", "scalar"])
def test_other_instruction_sets_give_the_same_days(instructions, tmp_path):
    environment = os.environ | {"VVC_FAST_SIMD": instructions}
    ask = [sys.executable, "-c", "from vvc_fast import _core; print(_core.simd_lanes())"]
    best_lanes, lanes = (
        int(subprocess.check_output(ask, env=env)) for env in (environment | {"VVC_FAST_SIMD": ""}, environment)
    )
    # A processor without AVX2 keeps the best that it has, which is narrower.
    assert lanes == (min(best_lanes, 4) if instructions == "avx2" else 1)
    path = write_study(tmp_path)
    main(["montecarlo", str(path), "--days", "9", "--out", str(tmp_path / "best"), "--quiet"])
    schedule = ["--schedule", tmp_path / "best/incremental_0.05.json"]
    subprocess.run(
        [
            sys.executable,
            "-m",
            "vvc_fast",
            "montecarlo",
            path,
            "--days",
            "9",
            "--out",
            tmp_path / "other",
            *schedule,
        ],
        env=environment,
        check=True,
    )
    best, other = (pd.read_parquet(tmp_path / name / "days.parquet") for name in ("best", "other"))
    # Without fused multiply-add the last digits differ.
    pd.testing.assert_frame_equal(other, best, **{"check_exact": True} if instructions == "avx2" else {"rtol": 1e-9})


def test_statistics_match_scipy():
    result = study(200, controls={"static": CONTROLS["static"]})
    values = result.table["losses_kwh"]
    found = result.statistics.query("metric == 'losses_kwh'").set_index("statistic")[["value", "low", "high"]]
    assert found.loc["mean"].tolist() == pytest.approx(
        [values.mean(), *stats.ttest_1samp(values, 0).confidence_interval()]
    )
    for name, share in (("q05", 0.05), ("median", 0.5), ("q95", 0.95)):
        interval = stats.quantile_test(values, p=share).confidence_interval()
        assert found.loc[name].tolist() == pytest.approx([values.quantile(share), *interval])


def test_a_diverged_day_is_marked_and_touches_no_other():
    options = {"profiles": levels([0.0, 0.0], 3.9, "10s"), "controls": {"none": vvc.NoControl()}}
    options["uncertainty"] = vvc.Gaussian(load_common=0.25)
    with pytest.warns(vvc.VvcWarning, match="diverged on"):
        together, alone = study(24, **options), study(24, chunk_days=1, **options)
    assert_same(together, alone)
    diverged = together.table["diverged"]
    assert 0 < diverged.sum() == together.summary.loc["none", "diverged_days"] < 24
    assert together.table["violation_share"].isna().equals(diverged)
    assert together.table["diverged_after_s"].notna().equals(diverged)
    assert together.summary.loc["none", "worst_violation_rate"] == 1


def test_a_checkpoint_resumes_grows_and_shrinks(tmp_path, monkeypatch):
    expected, simulated, run = {days: study(days) for days in (10, 21)}, [], MonteCarloJob.run
    monkeypatch.setattr(MonteCarloJob, "run", lambda job, days, *rest: simulated.extend(days) or run(job, days, *rest))
    study(12, checkpoint=tmp_path, chunk_days=4)
    (tmp_path / "days_0000004_0000008.npz").write_bytes(b"PK cut short")
    simulated.clear()
    with pytest.warns(vvc.VvcWarning, match="is damaged"):
        assert_same(study(21, checkpoint=tmp_path, chunk_days=4), expected[21])
    assert simulated == [4, 5, 6, 7, *range(12, 21)]
    assert_same(study(10, checkpoint=tmp_path), expected[10])
    assert_same(study(21, checkpoint=tmp_path), expected[21])


def thinner_street():
    net = street_net()
    net.line["max_i_ka"] *= 0.99
    return vvc.Feeder.from_pandapower(net)


def longer_street():
    net = street_net()
    net.line.loc[2, "length_km"] *= 1.001
    return vvc.Feeder.from_pandapower(net)


@pytest.mark.parametrize(
    ("change", "part"),
    [
        (lambda: {"seed": 1}, "seed"),
        (lambda: {"feeder": longer_street()}, "network"),
        (lambda: {"profiles": levels([0.85, 0.91], step="1min")}, "forecast"),
        (lambda: {"uncertainty": vvc.Gaussian(pv_common=0.1)}, "uncertainty model"),
        (lambda: {"controls": CONTROLS | {"cos phi": vvc.FixedPowerFactor()}}, "controls"),
        (lambda: {"protection": None}, "simulation settings"),
        (lambda: {"settled": True}, "simulation settings"),
        (lambda: {"protection": replace(LOOP["protection"], reconnect_ramp_s=5)}, "simulation settings"),
        (
            lambda: {"feeder": vvc.Feeder.from_pandapower(street_net(), vm_limits_pu={5: (0.9, 1.04)})},
            "simulation settings",
        ),
        (lambda: {"feeder": thinner_street()}, "branch ratings"),
    ],
)
def test_a_changed_study_is_noticed(tmp_path, change, part):
    study(2, checkpoint=tmp_path)
    with pytest.raises(vvc.InputError, match=rf"has changed .*\(its {part}\)"):
        study(2, checkpoint=tmp_path, **change())


def heed_ctrl_c():
    """A shell starts background jobs with SIGINT ignored, and their children inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_the_command_resumes_after_a_signal(tmp_path, name, code):
    path = write_study(tmp_path, STUDY + "[simulation]\ncentral_optimum = false")
    command = ["montecarlo", str(path), "--days", "400", "--quiet", "--out"]
    with subprocess.Popen(
        [sys.executable, "-m", "vvc_fast", *command, tmp_path / "cut", "--chunk-days", "1"], preexec_fn=heed_ctrl_c
    ) as child:
        wait_for(lambda: len(list(tmp_path.glob("cut/checkpoint/*.npz"))) >= 3)
        child.send_signal(getattr(signal, name))
    assert child.returncode == code
    assert not (tmp_path / "cut/days.csv").exists()
    assert [main([*command, str(tmp_path / folder)]) for folder in ("cut", "whole")] == [0, 0]
    for table in ("days.csv", "violation_rates.csv"):
        assert (tmp_path / "cut" / table).read_bytes() == (tmp_path / "whole" / table).read_bytes()


def test_ctrl_c_stops_a_native_call_that_would_take_hours():
    script = """
import signal, threading, scenes, vvc_fast as vvc
from vvc_fast import _core
signal.signal(signal.SIGINT, signal.default_int_handler)
native = _core.simulate
def interrupted(*arguments):
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    return native(*arguments)
_core.simulate = interrupted
noise = vvc.Imperfections(noise_pu=1e-3)
vvc.simulate(scenes.street(), scenes.levels([0.5] * 300, step="1D"), vvc.NoControl(), step_s=0.001, imperfections=noise)
"""
    child = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        timeout=120,
    )
    assert b"in interrupted" in child.stderr
    assert b"KeyboardInterrupt" in child.stderr


def test_a_cluster_gives_the_same_table_though_a_worker_is_killed(tmp_path):
    options = {"days": 160, "profiles": levels([0.85, 0.9], step="10min")}
    path = write_study(tmp_path / "study")
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor() as pool,
    ):
        before = client.run(os.getpid)
        running = pool.submit(study, client=client, chunk_days=1, checkpoint=tmp_path, **options)
        wait_for(lambda: running.done() or len(list(tmp_path.glob("*.npz"))) >= 5)
        assert not running.done()
        os.kill(next(iter(before.values())), getattr(signal, "SIGKILL", signal.SIGTERM))
        on_cluster = running.result()
        command = ["montecarlo", str(path), "--days", "9", "--quiet", "--out"]
        assert main([*command, str(tmp_path / "remote"), "--scheduler", cluster.scheduler_address]) == 0
    assert_same(on_cluster, study(**options))
    assert main([*command, str(tmp_path / "local")]) == 0
    assert (tmp_path / "remote/days.csv").read_bytes() == (tmp_path / "local/days.csv").read_bytes()


def test_saved_tables_keep_a_formula_like_name_as_text(tmp_path):
    result = study(2, controls={"=1+1": vvc.NoControl()})
    result.save(tmp_path)
    assert pd.read_csv(tmp_path / "days.csv")["control"].tolist() == ["'=1+1"] * 2
    stored = pd.read_parquet(tmp_path / "days.parquet")
    pd.testing.assert_frame_equal(stored, result.table)
    assert stored.attrs["format_version"] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": 0}, "days must be"),
        ({"controls": [vvc.NoControl()]}, "map names"),
        ({"client": "x"}, "Client"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(vvc.InputError, match=message):
        study(**options)
