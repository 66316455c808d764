"""Saving, loading and moving schedules."""

import json
from pathlib import Path

import pandas as pd
import pytest
from scenes import ERRORS, NOON, levels, street

import vvc_fast as vvc

PROFILES = levels([0.85, 0.3], step="1min")


@pytest.fixture(scope="module")
def designed():
    return vvc.design_gains(street(), PROFILES, ERRORS, window="1min", scale_by_rating=True, vm_min_pu=-float("inf"))


def assert_same(one, other):
    for name, value in vars(one).items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(getattr(other, name), value, check_exact=True)
        else:
            assert getattr(other, name) == value


def test_a_saved_schedule_comes_back_whole(designed, tmp_path):
    for schedule in (designed, vvc.Schedule.constant(eta=0.05, alpha=0.05, base_mva=0.1, deadband=0.01)):
        schedule.save(tmp_path / "gains.json")
        json.loads((tmp_path / "gains.json").read_text(), parse_constant=pytest.fail)
        loaded = vvc.Schedule.load(tmp_path / "gains.json")
        assert_same(schedule, loaded)
        assert vvc.simulate(street(), PROFILES, loaded).summary == vvc.simulate(street(), PROFILES, schedule).summary


def test_a_failed_save_leaves_the_old_file(designed, tmp_path, monkeypatch):
    path = tmp_path / "gains.json"
    path.write_text("old")

    def full_disk(self, text, **_):
        self.write_bytes(text[:10].encode())
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", full_disk)
    with pytest.raises(vvc.InputError, match="No space left"):
        designed.save(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("gains.json", "old")]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "not valid JSON"),
        (lambda text: "[]", "no valid format_version"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 9'), "upgrade vvc-fast"),
        (lambda text: text.replace('"schedule"', '"other"'), "not a schedule"),
        (lambda text: text.replace('"windows"', '"doors"'), "damaged schedule"),
        (lambda text: text.replace('"eta": 0.0,', '"eta": null,'), "eta must be a number"),
        (lambda text: text.replace('"end": "2025-06-21T12:01', '"end": "2025-06-21T12:05'), "without gaps"),
    ],
)
def test_a_damaged_file_is_named(designed, tmp_path, damage, message):
    path = tmp_path / "gains.json"
    designed.save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(vvc.InputError, match=message):
        vvc.Schedule.load(path)


def test_a_schedule_for_another_day_must_be_moved(designed):
    later = levels([0.85, 0.3], step="1min", start=NOON + pd.Timedelta(days=3))
    with pytest.raises(vvc.InputError, match="starting_at"):
        vvc.simulate(street(), later, designed)
    moved = vvc.simulate(street(), later, designed.starting_at(later.start))
    assert moved.summary == vvc.simulate(street(), PROFILES, designed).summary


def test_a_run_that_starts_late_takes_the_window_of_its_time(designed):
    assert vvc.simulate(street(), PROFILES.between("12:01"), designed).summary["reactive_energy_kvarh"] == 0
