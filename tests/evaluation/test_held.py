"""What "held" needs over many days: the bound, the trip limit and the worst 30 days."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scenes import STUDY, of_record, street
from scipy import sparse
from scipy.stats import binomtest

import vvc_fast as vvc
from vvc_fast.evaluation import states
from vvc_fast.evaluation.backtest.run import BacktestOptions, BacktestPlan
from vvc_fast.evaluation.batches import Batching
from vvc_fast.evaluation.bounds import DrawnDays, RecordedDays
from vvc_fast.evaluation.verdict.of_backtest import of_backtest
from vvc_fast.report.sentences import verdict_document
from vvc_fast.simulation.setup import LoopOptions

pytestmark = pytest.mark.filterwarnings("ignore:.*(rows hold|steady):vvc_fast.exceptions.VvcWarning")

IDLE = vvc.Schedule.constant(eta=1e-6, alpha=0.05, base_mva=0.1, step_s=1)


def noons(peaks_pu):
    """Each day has its peak from 12:00 to 13:00, and 1 pu is beyond the limit."""
    times = pd.date_range("2025-05-31", periods=24 * (len(peaks_pu) + 1), freq="1h")
    return pd.Series(np.repeat([0, *peaks_pu], 24) * (times.hour == 12), times)


def backtested(pv, renew="1000D", checkpoint=None, settings=None, **loop):
    """The verdict on a schedule that does nothing, with the result."""
    limits = {"epsilon": 0.05, "vm_min_pu": 0.95, "vm_max_pu": 1.05}
    schedule = replace(IDLE, settings=limits | (settings or {}))
    loop = LoopOptions(**{"protection": None, "mode": "quasi_static", "interval": "1h", "step_s": 1} | loop)
    plan = BacktestPlan(street(), street(), of_record(pv), None, BacktestOptions(history="1D", renew=renew), loop)
    result, setup = plan.run({"own": lambda *_: schedule}, Batching(checkpoint=checkpoint), with_reference=False)
    no_night = pd.DataFrame(0.0, pd.Index([pd.Timestamp(0).time()]), [0])
    found = verdict_document(of_backtest(setup, {}, {}, result, no_night))["verdicts"]["own"]
    return found["state"], " ".join([found["headline"], *found["reasons"]]), result


@pytest.mark.parametrize(
    ("days", "state", "words"),
    [
        (30, "unclear", "at most 9.50 %, from 30 distinct days, and it takes 59 like these"),
        (
            59,
            "held",
            "at most 4.95 %, from 59 distinct days, or 29.91 % if violations come in spells of up to a week",
        ),
    ],
)
def test_clean_recorded_days_say_what_they_show_and_how_many_would_settle_it(days, state, words):
    found = backtested(noons([0.5] * days))
    assert found[0] == state
    assert words in found[1]


def test_a_bad_week_is_named_whatever_the_chunks_and_from_an_older_checkpoint(tmp_path):
    pv = noons([0.5] * 52 + [1] * 8)
    state, words, result = backtested(pv, checkpoint=tmp_path)
    assert state == "unclear"
    assert (
        "In the worst 30 days, 2025-07-01 to 2025-07-30, the rate is 26.67 %, at bus 3 in the interval from 12:00"
        in words
    )
    assert backtested(pv, renew="7D")[2].bounds.equals(result.bounds)
    (path,) = tmp_path.glob("*.npz")
    with np.load(path) as archive:
        older = {name: archive[name] for name in archive if not name.endswith("_by_day")}
    np.savez(path, **older)
    assert backtested(pv, checkpoint=tmp_path)[:2] == (state, words)


def state_of(shares, cells=1):
    padded = np.column_stack([shares, np.zeros((len(shares), cells - 1))])
    bounds = RecordedDays(sparse.csc_array(padded)).bounds(0.05)
    return states.of_rate(bounds, 0.05)[0], states.of_worst_span(bounds, 0.05)[0], bounds


def test_a_bad_month_spoils_years_whose_mean_is_confirmed():
    day = np.arange(1460)
    assert state_of(1.0 * (day < 30) * (day % 3 == 0), cells=100)[:2] == ("held", "unclear")
    assert state_of(1.0 * (day < 30), cells=100)[:2] == ("held", "broken")


def test_the_worst_span_of_days_that_keep_the_limit_seldom_casts_doubt():
    years = np.random.default_rng(0).random((100, 365)) < 0.02
    found = [state_of(1.0 * year) for year in years]
    assert np.mean([bounds["span_rate"] > 0.05 for _, _, bounds in found]) > 0.7
    assert np.mean([span != "held" for _, span, _ in found]) < 0.05


def test_the_worst_of_many_cells_that_keep_the_limit_is_seldom_convicted():
    counts = np.random.default_rng(0).binomial(200, 0.05, (200, 500)).astype(float)
    assert np.mean([binomtest(int(one.max()), 200, 0.05, "greater").pvalue < 0.05 for one in counts[:20]]) == 1
    assert np.mean([DrawnDays(one, one, 200, np.inf).bounds(0.05)["rate_low"] > 0.05 for one in counts]) <= 0.05
    counts[0, 0] = 40
    assert DrawnDays(counts[0], counts[0], 200, np.inf).bounds(0.05)["rate_low"] > 0.05


def test_the_days_needed_are_the_first_that_would_settle_a_rate():
    needed = DrawnDays(np.array([2.0]), np.array([2.0]), 100, np.inf).bounds(0.05)["days_needed"]
    at = [DrawnDays(np.array([0.02 * n]), np.array([0.02 * n]), n, np.inf).bounds(0.05) for n in (needed - 1, needed)]
    assert at[0]["rate_high"] > 0.05 >= at[1]["rate_high"]


@pytest.mark.parametrize(
    ("peaks", "settings", "state"),
    [
        ([1] * 21, {"max_trips": 0.1}, "broken"),
        ([1] * 21, {}, "unclear"),
        ([1] + [0.5] * 20, {"max_trips": 0.01}, "unclear"),
        ([1] * 21, {"max_trips": None}, "held"),
    ],
)
def test_trips_count_by_days_against_the_designs_limit(peaks, settings, state):
    settings = settings | {"epsilon": 0.999}
    found, words, result = backtested(noons(peaks), settings=settings, protection=vvc.Protection(), interval="24h")
    assert result.summary["trips"].item() > 0
    assert found == state
    assert ("against a limit of" in words) == (state != "held")


@pytest.mark.parametrize("whole_days", ["true", "false"])
def test_replays_count_as_the_past_days_that_they_replay(command, tmp_path, whole_days):
    times = pd.date_range("2025-06-19", periods=2 * 144, freq="10min")
    pd.Series(0.4, times, name="pv").to_csv(tmp_path / "past.csv", index_label="time")
    past = 'past.sgen_p = { file = "past.csv", unit = "pu" }\npast.load_p = { file = "past.csv", unit = "kW" }'
    model = f'"historical"\nwhole_days = {whole_days}\n{past}'
    text = STUDY.replace('"pu"', '"pu", scale = 0.5').replace('"gaussian"\npv_common = 0.03\nload_local = 0.2', model)
    printed = command("montecarlo", "--days", 80, text=text + "step_s = 1")[1]
    assert json.loads((tmp_path / "out/summary.json").read_text())["verdicts"]["incremental_0.05"]["state"] == "unclear"
    assert "at most 77.64 %, from 2 distinct days, and it takes 59" in printed
    assert pd.read_csv(tmp_path / "out/breach_rates.csv")["high"].min() == pytest.approx(0.842, abs=1e-3)


def test_without_a_bound_held_speaks_only_of_what_was_simulated(command):
    text = STUDY.replace('"pu"', '"pu", scale = 0.5') + "step_s = 1\n"
    assert "The violation limit of 5 % held in this run." in command("run", text=text)[1]
    printed = command("montecarlo", "--days", 20, text=text + 'criterion = "ansi_c84_1"', out="days")[1]
    assert "ANSI C84.1 held in the 3 weeks simulated." in printed
    assert "at most 77.64 % of such weeks fail, from 2 distinct weeks." in printed


def test_the_verdict_gives_the_share_of_installations_that_a_design_was_tuned_for(command):
    design = 'step_s = 1\n[designs.ours]\nkind = "tuned"\ninstallation_share = 0.9\nn_samples = 64\n'
    printed = command("run", text=STUDY + design + "[imperfections]\nbias_pu = 0.003\n")[1]
    assert "tuned to keep the violation limit in 90 % of installations, with a confidence of 0.95" in printed
