"""A SimBench grid with its own profiles."""

import copy

import network_zoo as zoo
import pandas as pd
import pytest

import vvc_fast as vvc

simbench = pytest.importorskip("simbench")
pytestmark = pytest.mark.filterwarnings("ignore:(with .* (is overloaded|trip at the start)|limits that are stored)")
STEP = pd.Timedelta("15min")


@pytest.fixture(scope="module")
def net():
    """Has storage, heat pumps and chargers beside households and PV."""
    return simbench.get_simbench_net("1-LV-rural1--2-sw")


@pytest.fixture(scope="module")
def feeder(net):
    with pytest.warns(vvc.VvcWarning, match="tap_changer_type is empty"):
        return vvc.Feeder.from_pandapower(net, net_limits=False)


@pytest.fixture(scope="module")
def profiles(net):
    return vvc.Profiles.from_simbench(net)


def test_the_profiles_span_2016_in_german_time(profiles):
    assert profiles.start == pd.Timestamp("2016-01-01", tz="Europe/Berlin")
    assert profiles.end == pd.Timestamp("2017-01-01", tz="Europe/Berlin")


def test_instants_equal_runpp_on_the_values_that_simbench_gives(net, feeder, profiles):
    year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    year = {"_".join(key): table for key, table in year.items() if table.shape[1]}
    stamps = pd.to_datetime(net.profiles["load"]["time"], format="%d.%m.%Y %H:%M")
    times = pd.DatetimeIndex(stamps).tz_localize("Europe/Berlin", ambiguous="infer")
    peaks = [table.abs().sum(axis=1).argmax() for table in year.values()]
    for row in [*peaks, stamps.duplicated().argmax(), len(stamps) - 1]:
        result = zoo.traced(feeder, vvc.NoControl(), profiles.between(times[row], times[row] + STEP))
        reference = zoo.solved(net, **{name: table.iloc[row] for name, table in year.items()})
        zoo.assert_same_voltages(result.vm_pu.iloc[-1], reference)
        assert result.summary["losses_kwh"] == pytest.approx(250 * zoo.losses_mw(reference), rel=1e-5)


def test_the_ignored_tap_is_worth_a_fortieth_of_the_voltage(net, feeder):
    typed = copy.deepcopy(net)
    typed.trafo["tap_changer_type"] = "Ratio"
    vm_pu = vvc.Feeder.from_pandapower(typed).power_flow().vm_pu.iloc[0]
    zoo.assert_same_voltages(vm_pu, zoo.solved(typed))
    assert (feeder.power_flow().vm_pu.iloc[0] - vm_pu).max() == pytest.approx(0.024, abs=0.002)


def test_a_design_removes_the_overvoltage_of_a_sunny_noon(feeder, profiles):
    noon = profiles.between("2016-05-26 11:00", "2016-05-26 15:00")
    assert vvc.simulate(feeder, noon, vvc.NoControl(), protection=None).summary["violation_share"] > 0.3
    schedule = zoo.design(feeder, noon, scale_by_rating=True)
    assert vvc.simulate(feeder, noon, schedule).summary["violation_share"] < 0.01


def test_profiles_cut_to_one_stretch_keep_their_times_and_other_cuts_are_refused(net):
    cut = copy.deepcopy(net)
    cut.profiles = {name: table.iloc[20_000:20_096] for name, table in net.profiles.items()}
    assert f"{vvc.Profiles.from_simbench(cut).start:%d.%m.%Y %H:%M}" == net.profiles["load"]["time"][20_000]
    for tables in (
        {name: table.iloc[[0, 1, 2, 500]] for name, table in net.profiles.items()},
        {**net.profiles, "load": net.profiles["load"].iloc[:96]},
    ):
        cut.profiles = tables
        with pytest.raises(vvc.InputError, match="evenly spaced rows"):
            vvc.Profiles.from_simbench(cut)


def test_an_unknown_profile_and_a_net_without_profiles_are_named(net):
    wrong = copy.deepcopy(net)
    wrong.sgen.loc[0, "profile"] = "PV99"
    with pytest.raises(vvc.InputError, match=r"sgen\.profile names PV99"):
        vvc.Profiles.from_simbench(wrong)
    with pytest.raises(vvc.InputError, match="no SimBench profiles"):
        vvc.Profiles.from_simbench(zoo.street())
