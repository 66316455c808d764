"""Half an hour's tuning: on ckt5, and with a regulator against the same feeder with its tap frozen."""

import circuits
import pandas as pd
import pytest
import workloads
from agreement_opendss import FEEDERS

import vvc_fast as vvc

pytestmark = [pytest.mark.shared, pytest.mark.filterwarnings("ignore::vvc_fast.exceptions.VvcWarning")]

CKT5_TARGET_S, REGULATOR_TARGET = 10, 2


def test_half_an_hour_on_ckt5(timed, note, seconds, shared):
    feeder = circuits.quietly(shared / "data/feeders" / FEEDERS["EPRI ckt5"])
    noon = pd.Series(1.0, pd.date_range("2025-06-21 12:00", periods=2, freq="15min"))
    forecast = vvc.Profiles(sgen_p_pu=0.85 * noon, load_p_pu=0.3 * noon)

    def tune():
        # A new feeder knows no stability margins yet.
        return vvc.tune_gains(feeder.with_pv(kw=6), forecast, workloads.ERRORS).table.iloc[0]

    window = timed("ckt5", tune, warm=False)
    assert (window["status"], window["binding_limit"]) == ("optimal", "vm_max")
    missed = " MISSED" * (seconds["ckt5"] > CKT5_TARGET_S)
    note(f"tuning half an hour on ckt5: {seconds['ckt5']:.1f} s; the target is {CKT5_TARGET_S} s{missed}")


@pytest.mark.parametrize("regulated", [False, True])
def test_half_an_hour_with_a_regulator(timed, note, seconds, shared, regulated):
    folder = shared / "inputs/opendss"
    feeder = vvc.Feeder.from_opendss(folder / "slow_tuning/feeder.dss", regulators=regulated)
    sun = vvc.Profiles(sgen_p_pu=vvc.read_timeseries(folder / "sun.csv"), interpolate=["sgen_p"])
    options = {"objective": "energy", "n_samples": 64, "protection": vvc.Protection.ieee1547()}

    def tune():
        inputs = feeder.with_pv(kw=25), sun.between("11:00", "11:30"), vvc.Gaussian(pv_common=0.1)
        return vvc.tune_gains(*inputs, **options).table.iloc[0]

    assert timed(f"tuning, {regulated}", tune, rounds=5)["status"] == "optimal"
    if regulated and (frozen_s := seconds.get("tuning, False")):
        ratio = seconds["tuning, True"] / frozen_s
        note(
            f"tuning with a regulator takes {ratio:.2f} times the {frozen_s:.1f} s with it frozen; the target is "
            f"{REGULATOR_TARGET}{' MISSED' * (ratio > REGULATOR_TARGET)}"
        )
