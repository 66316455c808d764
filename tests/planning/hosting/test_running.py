"""Checkpoints and clusters change no result; and the tuned setting hosts more than the default."""

import numpy as np
import pandas as pd
import pytest
import scenes
from distributed import Client, LocalCluster
from hosting_scenes import BOTH, NONE, QUIET, bare_net, bare_street, lane_day, write_lane

import vvc_fast as vvc
from vvc_fast.export.ranges import range_problems
from vvc_fast.network.feeder import grid_of
from vvc_fast.planning.hosting import capacities, criteria, tuning
from vvc_fast.planning.hosting.options import HomeOptions
from vvc_fast.planning.hosting.plan import HostingPlan
from vvc_fast.simulation.setup import LoopOptions

SUN = scenes.levels([0.3, 1.0, 0.6], step="10min")


def assert_same(one, other):
    for name in ("table", "existing_violations", "confirmation"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), rtol=1e-3, atol=1e-6)


def test_an_interrupted_study_resumes_and_other_inputs_start_anew(tmp_path, monkeypatch):
    def study(**changed):
        options = {"kw": 35, "placements": 5, "protection": None, "confirm": 1, "checkpoint": tmp_path} | changed
        return vvc.hosting_capacity(bare_street(), SUN, NONE | {"both": BOTH}, **options)

    expected, run, ran = study(checkpoint=None), capacities.Job.run, []

    def once_interrupted(job, items, report):
        ran.append(items.start)
        if ran == [0, 5]:
            raise KeyboardInterrupt
        return run(job, items, report)

    monkeypatch.setattr(capacities.Job, "run", once_interrupted)
    with pytest.raises(KeyboardInterrupt):
        study()
    assert_same(study(), expected)
    assert_same(study(), expected)
    assert ran == [0, 5, 5]
    errors = vvc.Imperfections(offset_pu=0.01)
    for changed in (
        {"kw": 36},
        {"seed": 1},
        {"max_curtailment": 0.1},
        {"rating_factor": 1.2},
        {"imperfections": errors},
    ):
        study(confirm=0)
        ran.clear()
        ran.append(None)
        study(confirm=0, **changed)
        assert ran == [None, 0, 5]


def test_a_cluster_gives_the_same(tmp_path):
    feeder, profiles = vvc.Feeder.from_opendss(write_lane(tmp_path)), lane_day()[2]
    options = {"criterion": "en50160", **QUIET}
    with (
        LocalCluster(
            n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        for study, own in ((vvc.hosting_capacity, {"kw": 8, "placements": 3}), (vvc.nodal_hosting_capacity, {})):
            shared, alone = (
                study(feeder, profiles, {"both": BOTH}, client=c, **own, **options) for c in (client, None)
            )
            assert_same(shared, alone)


@pytest.fixture
def short_search(monkeypatch):
    monkeypatch.setattr(tuning, "_GENERATIONS", 2)
    monkeypatch.setattr(tuning.Search, "descend", lambda _: None)


def test_the_tuned_setting_hosts_more_than_the_default_and_resumes(tmp_path, monkeypatch, short_search):
    feeder = vvc.Feeder.from_opendss(write_lane(tmp_path), grid_code="as_nzs_4777_a")
    controls = {"default": vvc.VoltVarCurve.from_grid_code(feeder.with_pv()), "best": "tuned"}
    options = {"kw": 8, "placements": 20, "confirm": 0, "checkpoint": tmp_path / "saved"}
    study = vvc.hosting_capacity(feeder, lane_day()[2], controls, **options)
    homes = study.table.groupby("control")["homes"].mean()
    assert homes["best"] > homes["default"] + 1
    assert range_problems(study.controls["best"], grid_of(study.feeder)) == []
    assert study.controls["best"].to_files(tmp_path / "out", study.feeder, formats=["sunspec"])[0].exists()
    monkeypatch.setattr(criteria.Judge, "verdicts", None)
    assert vvc.hosting_capacity(feeder, lane_day()[2], controls, **options).controls == study.controls


def test_no_placement_that_is_judged_is_tuned_on():
    net = bare_net()
    net.load = pd.concat([net.load] * 4, ignore_index=True)
    plan = HostingPlan(vvc.Feeder.from_pandapower(net), SUN, NONE, HomeOptions(), LoopOptions(protection=None))
    halves = [
        {tuple(kw) for kw in placements.kw(np.arange(40), np.full(40, 12))}
        for placements in (plan.sites.part(range(40))[1], plan.sites.for_tuning(40, 1))
    ]
    assert len(halves[0] | halves[1]) == 80


@pytest.mark.parametrize("criterion", ["en50160", "as_61000_3_100"])
def test_the_rows_that_are_tuned_on_give_the_capacity_of_all(criterion):
    """Eight rows of the week have far more sun, which only the second standard tolerates."""
    sun = np.random.default_rng(0).permutation(np.append(np.linspace(0, 0.7, 1000), [1.0] * 8))
    loop = LoopOptions(criterion=criterion, vm_min_pu=0.9, vm_max_pu=1.04, protection=None)
    options = HomeOptions(kw=35, max_loading_percent=np.inf)
    homes = HostingPlan(bare_street(), scenes.levels(sun, step="10min"), NONE, options, loop).sites
    timeline, placements = homes.candidates.model.timeline, homes.for_tuning(8, 1)
    sample = tuning._sample(timeline, timeline.whole(), tuning._importance(homes, timeline.whole()), 16)
    few, whole = (
        tuning._mean_homes(criteria.Judge(homes.candidates, options.thresholds, rows), placements, NONE["none"], True)
        for rows in (sample, timeline.whole())
    )
    assert 1 < few == whole < 6
