"""What a schedule's table shows is what is simulated, exported and saved."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scenes import levels, street

import vvc_fast as vvc
from vvc_fast.control.edits import with_lost_findings

# The stored curve was tuned before the margin counted the P that Q displaces.
pytestmark = pytest.mark.filterwarnings("ignore:.* steep enough to oscillate")

STORED = Path(__file__).parents[1] / "data/format_2/schedule.json"
PROFILES = levels([0.88, 0.88], step="30s", start=pd.Timestamp("2025-06-21 12:00", tz="Europe/Berlin"))


def q_mvar(control):
    return vvc.simulate(street(), PROFILES, control, protection=None, trace=vvc.Trace(step="1s")).q_mvar


def shown_curve(schedule):
    row = schedule.table.iloc[0]
    v_pu = row.reference_pu + row.deadband_pu * np.array([-1, -1, 1, 1]) + row.ramp_pu * np.array([-1, 0, 0, 1])
    return vvc.VoltVarCurve(
        v_pu=v_pu, q_pu=[row.q_inject_pu, 0, 0, -row.q_absorb_pu], response_time_s=row.response_time_s
    )


@pytest.mark.parametrize(
    "edit",
    [
        {"ramp_pu": 0.03},
        {"response_time_s": 30.0},
        {"q_absorb_pu": 0.1},
        {"reference_pu": 1.03},
        {"eta": 1e-3},
        {"eta": 0.0},
    ],
)
def test_an_edit_of_a_tuned_table_is_simulated_exported_and_saved(edit, tmp_path):
    schedule = vvc.Schedule.load(STORED)
    before = q_mvar(schedule)
    schedule.table[list(edit)] = list(edit.values())
    after = q_mvar(schedule)
    assert (after - before).abs().max(axis=None) > 1e-4
    row = schedule.table.iloc[0]
    assert row[list(edit)].tolist() == pytest.approx(list(edit.values()))
    np.testing.assert_allclose(after, q_mvar(shown_curve(schedule)), atol=1e-9)
    assert row.droop_kvar_per_pu == pytest.approx(1000 * schedule.reference_rating_mva * row.q_absorb_pu / row.ramp_pu)
    assert (1 - row.eta) * row.alpha == pytest.approx(1 - 0.1 ** (0.1 / row.response_time_s))
    settings = schedule.to_ieee1547(street()).iloc[0]
    exported_pu = np.interp(
        1.046 - settings.vref_pu + 1, *([settings[f"{axis}{k}_pu"] for k in "1234"] for axis in "vq")
    )
    assert exported_pu == pytest.approx(np.interp(1.046, shown_curve(schedule).v_pu, shown_curve(schedule).q_pu))
    assert settings.response_time_s == row.response_time_s
    schedule.save(tmp_path / "edited.json")
    pd.testing.assert_frame_equal(vvc.Schedule.load(tmp_path / "edited.json").table, schedule.table)


def test_a_changed_copy_leaves_the_table_that_it_was_given_alone():
    schedule = vvc.Schedule.load(STORED)
    table = schedule.table.assign(ramp_pu=0.03)
    assert replace(schedule, table=table).table["eta"].iloc[0] < table["eta"].iloc[0] == schedule.table["eta"].iloc[0]


@pytest.mark.parametrize("edit", [{"ramp_pu": 0.0}, {"ramp_pu": np.nan}, {"response_time_s": -1}, {"q_inject_pu": 2}])
def test_a_bad_edit_is_named(edit):
    schedule = vvc.Schedule.load(STORED)
    with pytest.raises(vvc.InputError, match=next(iter(edit))):
        replace(schedule, table=schedule.table.assign(**edit))


def test_the_droop_follows_the_papers_gains_and_an_edit_of_it_gets_a_warning():
    schedule = vvc.Schedule.constant(eta=0.2, alpha=0.05, base_mva=0.1)
    schedule.table["alpha"] = 0.1
    assert " 250" in repr(schedule)
    schedule.table["droop_kvar_per_pu"] = 7.0
    with pytest.warns(vvc.VvcWarning, match="worked out again"):
        assert " 250" in repr(schedule)


@pytest.mark.parametrize(("column", "value"), [("ramp_pu", 0.03), ("reference_pu", 1.03), ("eta", 1e-3)])
def test_an_edited_window_loses_its_status_and_rate_and_the_others_keep_theirs(column, value, tmp_path):
    schedule, stored = vvc.Schedule.load(STORED), vvc.Schedule.load(STORED).table
    assert schedule.starting_at("2025-07-01 12:00").table["status"].equals(stored["status"])
    changed = schedule.table.copy()
    changed.loc[0, column] = schedule.table.loc[0, column] = value
    schedule.save(tmp_path / "edited.json")
    for one in (schedule, replace(schedule, table=changed), vvc.Schedule.load(tmp_path / "edited.json")):
        assert one.table["status"].tolist() == ["edited", *stored["status"][1:]]
        assert one.table["violation_rate_high"].isna().tolist() == [True] + [False] * (len(stored) - 1)
    # Stored backtests know an edited schedule by the findings that it used to keep.
    pd.testing.assert_frame_equal(
        *(one[["status", "violation_rate"]] for one in (with_lost_findings(schedule.table), stored))
    )
