"""Hosting capacity: the reference study against OpenDSS with InvControl, its tuned setting, and ckt5 by bus."""

import json
import time

import circuits
import numpy as np
import pandas as pd
import pytest
from agreement_opendss import FEEDERS
from plain_hosting import OpenDssStudy

import vvc_fast as vvc
from vvc_fast.evaluation.batches import Batching
from vvc_fast.study.hosting import load_hosting_study

pytestmark = [
    pytest.mark.slow,
    pytest.mark.shared,
    pytest.mark.filterwarnings("ignore::vvc_fast.exceptions.VvcWarning"),
]
# OpenDSS is timed on so many rows in each of some spans with sun, after one row that brings it there.
SLICES, SLICE_ROWS = 12, 4
# The share of the way to the curve that its control goes in an iteration, where -1 is its own choice, and the change
# at which that stops. The quickest of these that keeps near our voltages counts.
PEER_SETTINGS = [(-1, 0.025), (0.7, 0.025), (0.5, 0.01), (0.7, 0.005), (0.4, 0.005), (0.25, 0.002)]
MAX_GAP_PU = 3e-4


def peer_row_s(folder, study, control, homes, step, change):
    """OpenDSS's processor time for a row with sun and PV at so many homes, and its largest gap to our voltages."""
    sun, load_kw = pd.read_csv(folder / "pv.csv")["pv"], vvc.read_timeseries(folder / "load.parquet")
    curve = control if isinstance(control, vvc.VoltVarCurve) else None
    options = {"base_kv": 0.23, "step": step, "change": change, "tolerance": 1e-4}
    peer, feeder = OpenDssStudy(folder / "feeder.dss", sun, load_kw, curve, 6, **options), study.feeder
    grown = feeder.with_pv(kw=6, share=homes / len(peer.terminals))
    for sgen in grown.inverters.index:
        peer.add(sgen.removeprefix("pv_"))
    run = vvc.simulate(grown, study.profiles, control, mode="quasi_static", protection=None, trace=vvc.Trace())
    ours_pu, seconds, gaps_pu = run.vm_pu[list(peer.terminals.values())].to_numpy(), 0.0, []
    for first in (
        np.random.default_rng(0).choice(np.flatnonzero(sun.rolling(SLICE_ROWS).min() > 0), SLICES) - SLICE_ROWS
    ):
        peer.rows(first, 1)
        peer.engine.Text.Command(f"set number={SLICE_ROWS}")
        start = time.process_time()
        peer.engine.Solution.Solve()
        seconds += time.process_time() - start
        peer.engine.Text.Command("set number=1")
        gaps_pu.append(np.abs(peer.voltages() - ours_pu[first + SLICE_ROWS]).max())
    return seconds / (SLICES * SLICE_ROWS), max(gaps_pu)


def test_the_reference_study_against_opendss(timed, note, seconds, shared):
    """Core against core. OpenDSS is spared the night, the reading of its results, and each step that fails."""
    folder = shared / "cases/hosting"
    study, start = load_hosting_study(folder / "study.toml"), time.process_time()
    result = timed("hosting", lambda: study.plan.run(Batching()), rounds=1, warm=False)
    seconds["hosting on one core"], seconds["OpenDSS hosting"] = time.process_time() - start, 0.0
    note(f"the reference hosting study: {seconds['hosting']:.0f} s, where the target is about 30 s")
    sunny_rows, expected = (
        (pd.read_csv(folder / "pv.csv")["pv"] > 0).sum(),
        json.loads((folder / "expected.json").read_text()),
    )
    for name, homes in result.table.groupby("control")["homes"]:
        assert (homes == expected[name]["homes"]).sum() >= 18
        # The mean number of homes with PV over all steps.
        typical = round((homes * (homes + 1) / 2).sum() / homes.sum())
        tried = {one: peer_row_s(folder, study, result.controls[name], typical, *one) for one in PEER_SETTINGS}
        row_s, settings = min((row_s, one) for one, (row_s, gap_pu) in tried.items() if gap_pu < MAX_GAP_PU)
        seconds["OpenDSS hosting"] += row_s * sunny_rows * homes.sum()
        note(f"OpenDSS with {name} at {typical} homes: {1000 * row_s:.1f} ms a row with {settings}")


def test_the_tuned_setting(timed, note, seconds, shared):
    study = load_hosting_study(shared / "cases/hosting/tuned.toml")
    summary = timed("tuned hosting", lambda: study.plan.run(Batching()), rounds=1, warm=False).summary
    note(f"tuned hosting: {seconds['tuned hosting']:.0f} s (target 240), medians {summary['homes_median'].to_dict()}")
    assert summary["homes_median"]["tuned"] >= 34


def test_a_snapshot_of_all_primary_buses_of_ckt5(timed, note, seconds, shared):
    feeder = circuits.quietly(shared / "data/feeders" / FEEDERS["EPRI ckt5"], grid_code="ieee1547_b")
    controls = {"none": vvc.NoControl(), "category_b": vvc.VoltVarCurve.ieee1547("B")}
    study = timed(
        "nodal", lambda: vvc.nodal_hosting_capacity(feeder, None, controls, buses=["12.47 kV"]), rounds=1, warm=False
    )
    note(f"{len(study.table) // 2:,} buses of ckt5 under two controls: {seconds['nodal']:.0f} s (target 60)")
    assert (study.table["kw"] > 0).all()
