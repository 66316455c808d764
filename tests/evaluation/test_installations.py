"""Whole installations: each inverter keeps its measurement error on every day."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from scenes import STUDY, of_record, recorded, steady, street
from scipy.stats import binomtest, norm

import vvc_fast as vvc
from vvc_fast.evaluation.backtest.job import BacktestJob
from vvc_fast.evaluation.installations import InstallationsJob

BIAS = vvc.Imperfections(bias_pu=0.003)
CALM = vvc.Gaussian(pv_common=1e-9)
CAP = vvc.VoltWatt(v_pu=[1.04, 1.06], p_pu=[1, 0], response_time_s=60)
GAINS = vvc.Schedule.constant(eta=0.02, alpha=0.05, base_mva=0.1, deadband=0.04, step_s=1)
GAINS = replace(GAINS, settings={"epsilon": 0.05, "vm_min_pu": 0.95, "vm_max_pu": 1.05})
LOOP = {"step_s": 1, "protection": None, "settled": True}


def days_of(count, installations=6, **options):
    options = LOOP | {"imperfections": BIAS} | options
    controls = {"cap": CAP, "gains": GAINS}
    return vvc.monte_carlo(street(), steady(0.9), CALM, controls, days=count, installations=installations, **options)


def recorded_days(count, controls=None, **options):
    pv = recorded(count + 1)
    profiles, options = of_record(0.9 * (pv > 0)), LOOP | {"mode": "quasi_static", "imperfections": BIAS} | options
    return vvc.backtest(street(), profiles, controls or {"cap": CAP}, history="1D", installations=6, **options)


def losses_kwh(result):
    return result.installations.query("control == 'cap'")["curtailed_kwh"].to_numpy()


def test_an_installation_has_the_same_errors_on_every_day_in_both_modes_and_studies():
    one = losses_kwh(days_of(1))
    assert np.ptp(one) > 0.2 * one.mean()
    np.testing.assert_allclose(losses_kwh(days_of(11, chunk_days=3)), one, rtol=1e-3)
    np.testing.assert_allclose(losses_kwh(days_of(11, mode="quasi_static")), one, rtol=2e-3)
    # Those days have the same sun for two hours, not for a minute.
    np.testing.assert_allclose(losses_kwh(recorded_days(3)), 120 * one, rtol=2e-3)
    assert not np.allclose(losses_kwh(days_of(1, seed=1)), one, rtol=0.01)


def test_the_option_leaves_the_pooled_tables_alone_which_hide_the_worst_customer():
    plain, result = days_of(64, None), days_of(64, 30)
    assert plain.installations.empty
    assert result.table.equals(plain.table)
    assert result.summary[plain.summary.columns].equals(plain.summary)
    row = result.summary.loc["cap"]
    assert (row["customer_loss_median_kwh"], row["customer_loss_max_kwh"]) == (
        np.median(losses_kwh(result)),
        losses_kwh(result).max(),
    )
    assert row["customer_loss_max_kwh"] > 1.2 * plain.inverters.loc["cap", "curtailed_kwh"].max()
    assert np.isnan(row["installations_kept_share"])


def test_the_share_that_keeps_the_limit_is_the_normal_tail_of_a_common_error():
    spread_pu, count = 0.004, 300
    offset = vvc.Imperfections(offset_pu=-spread_pu)
    limit_pu = vvc.simulate(street(), steady(0.9), GAINS, imperfections=offset, **LOOP).summary["vm_max_pu"]
    schedule = replace(GAINS, settings={**GAINS.settings, "vm_max_pu": limit_pu})
    options = LOOP | {"imperfections": vvc.Imperfections(common_bias_pu=spread_pu), "installations": count}
    result = vvc.monte_carlo(street(), steady(0.9), CALM, {"gains": schedule}, days=2, **options)
    kept, row = int(result.installations["kept"].sum()), result.summary.loc["gains"]
    assert binomtest(kept, count, norm.cdf(1)).pvalue > 0.01
    assert row["installations_kept_share"] == kept / count
    exact = binomtest(kept, count, alternative="greater").proportion_ci().low
    assert row["installations_kept_share_low"] == pytest.approx(exact)


def test_a_checkpoint_gains_installations_and_never_serves_other_days(tmp_path, monkeypatch):
    days_of(4, None, checkpoint=tmp_path), days_of(4, 2, checkpoint=tmp_path)
    fresh, again, original = days_of(4, 3), [], InstallationsJob.run
    monkeypatch.setattr(
        InstallationsJob, "run", lambda job, some, *rest: again.extend(some) or original(job, some, *rest)
    )
    pd.testing.assert_frame_equal(days_of(4, 3, checkpoint=tmp_path).installations, fresh.installations)
    assert again == [2]
    days_of(5, 1, checkpoint=tmp_path)
    assert again == [2, 0]


def test_a_backtest_designs_once_for_all_installations_also_on_a_cluster():
    calls = []
    local = recorded_days(2, {"own": lambda *_: calls.append(0) or GAINS})
    assert len(calls) == 2
    with Client(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as client:
        pd.testing.assert_frame_equal(
            recorded_days(2, {"own": GAINS}, client=client).installations, local.installations
        )
        assert days_of(2, client=client).installations.equals(days_of(2).installations)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"imperfections": None}, "there are none"),
        ({"installations": 0}, "installations"),
        ({"installations": 2.5}, "whole"),
    ],
)
def test_bad_input_is_named_before_any_day_is_run(options, message, monkeypatch):
    monkeypatch.setattr(BacktestJob, "run", lambda *_: pytest.fail("a day was run"))
    with pytest.raises(vvc.InputError, match=message):
        days_of(1, **options)
    with pytest.raises(vvc.InputError, match=message):
        vvc.backtest(
            street(),
            of_record(recorded(2)),
            {"cap": CAP},
            history="1D",
            **{"imperfections": BIAS} | options | {"installations": options.get("installations", 2)},
        )


def study_text(scale, errors, more=""):
    text = STUDY.replace('"pu"', f'"pu", scale = {scale}').replace("0.03", "0.002").replace("0.2", "0.02")
    text += 'step_s = 1\n[simulation]\nmode = "quasi_static"\ncentral_optimum = false\n[protection]\nenabled = false\n'
    return f"{text}[imperfections]\n{errors}\n[montecarlo]\n{more}\n"


@pytest.mark.parametrize(
    ("scale", "more", "state", "words"),
    [
        (0.5, "days = 60", "held", "held on average over installations."),
        (0.5, "days = 60\ninstallations = 59", "held", "held for 95 % of installations."),
        (0.5, "days = 60\ninstallations = 58", "unclear", "it takes at least 59 installations"),
        (0.5, "days = 20\ninstallations = 59", "unclear", "enough to confirm the limit in 0 of them"),
        (1, "days = 60\ninstallations = 20", "broken", "of 20 installations"),
    ],
)
def test_the_verdict_claims_only_the_installations_that_it_saw(command, tmp_path, scale, more, state, words):
    printed = command("montecarlo", text=study_text(scale, "common_bias_pu = 0.01", more))[1]
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["verdicts"]["incremental_0.05"]["state"] == state
    assert words in printed
    whole = "installations" in more
    assert ("the option installations tests" in printed) != whole
    assert (tmp_path / "out/installations.csv").exists() == whole
    assert ("worst customer, median" in (tmp_path / "out/report.html").read_text(encoding="utf-8")) == whole
    assert ("installations_kept_share_low" in summary["strategies"]["incremental_0.05"]) == whole


def test_a_study_file_names_installations_without_errors(command):
    code, _, errors = command("check", text=study_text(1, "", "installations = 5"))
    assert code == 2
    assert "[montecarlo]: installations differ only in their measurement errors" in errors
