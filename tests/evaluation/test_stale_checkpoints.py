"""A checkpoint that was made with other inputs or another designer is refused, with what changed."""

import json
from functools import partial

import circuits
import pandas as pd
import pytest
from scenes import ERRORS, levels, of_record, recorded, street, street_net

import vvc_fast as vvc

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(window|epsilon|overloaded|has no row):vvc_fast.exceptions.VvcWarning"
)

QUICK = {"step_s": 1, "interval": "6h", "mode": "quasi_static", "protection": None}
DESIGN = partial(vvc.design_gains, n_samples=100, window="12h", interval="6h", step_s=1, response_time_s=20)
LIMIT_PU = 1.05


def backtest(folder, control=DESIGN, feeder=None, profiles=None, **options):
    profiles = profiles or of_record(recorded(3))
    options = QUICK | {"history": "2D"} | options
    return vvc.backtest(feeder or street(), profiles, {"own": control}, checkpoint=folder, **options)


def refused(words):
    return pytest.raises(vvc.InputError, match=f"the study has changed.*{words}")


def test_another_max_gap_is_refused_where_it_changes_what_is_learned(tmp_path):
    pv = recorded(3)
    holed = of_record(pv.drop(pv["2025-06-01 11:10":"2025-06-01 15:00"].index))
    first = backtest(tmp_path, profiles=holed, max_gap="6h")
    assert backtest(tmp_path, profiles=holed, max_gap="7h").table.equals(first.table)
    with refused("max_gap"):
        backtest(tmp_path, profiles=holed, max_gap="1h")


def limited(*inputs):
    return DESIGN(*inputs, vm_max_pu=LIMIT_PU)


def curve(*_):
    return vvc.VoltVarCurve(v_pu=[1.02, LIMIT_PU], q_pu=[0, -0.4], response_time_s=30)


def gains(*_):
    return vvc.Schedule.constant(eta=LIMIT_PU - 1, alpha=0.5, base_mva=0.1, step_s=1)


@pytest.mark.parametrize(("designer", "changed"), [(limited, "vm_max_pu"), (curve, "setting"), (gains, "setting")])
def test_a_designer_that_reads_another_global_is_refused(tmp_path, monkeypatch, designer, changed):
    first = backtest(tmp_path, designer)
    assert backtest(tmp_path, designer).table.equals(first.table)
    monkeypatch.setitem(globals(), "LIMIT_PU", 1.04)
    with refused(f"the design of 'own' for 2025-06-03 now differs in its {changed}"):
        backtest(tmp_path, designer)


def test_another_keyword_only_default_is_refused_though_the_first_day_ignores_it(tmp_path):
    def with_default(value):
        def design(*_, only_in_winter=value):
            return curve()

        return design

    backtest(tmp_path, with_default(1))
    with refused("designers' defaults"):
        backtest(tmp_path, with_default(2))


def test_days_of_another_release_resume_with_a_notice_of_the_other_design(tmp_path, monkeypatch):
    first = backtest(tmp_path, limited)
    manifest = json.loads((tmp_path / "study.json").read_text())
    del manifest["release"], manifest["later"]
    (tmp_path / "study.json").write_text(json.dumps(manifest))
    monkeypatch.setitem(globals(), "LIMIT_PU", 1.04)
    with pytest.warns(vvc.VvcWarning, match="saved by another release.*differs in its vm_max_pu"):
        assert backtest(tmp_path, limited).table.equals(first.table)


def test_columns_that_now_feed_other_elements_are_refused(tmp_path):
    def named(names):
        net = street_net()
        net.sgen["name"] = list(names)
        return vvc.Feeder.from_pandapower(net)

    pv = recorded(3)
    by_name = pd.DataFrame({name: pv * share for name, share in zip("abcdef", [1, 1, 1, 0.5, 0.2, 0], strict=True)})
    profiles = vvc.Profiles(sgen_p_pu=by_name, load_p_pu=0.1 + 0 * pv)
    backtest(tmp_path, curve(), named("abcdef"), profiles)
    with refused("match of the profiles to the network"):
        backtest(tmp_path, curve(), named("fedcba"), profiles)


def test_a_limit_that_no_longer_follows_the_designs_is_refused(tmp_path):
    backtest(tmp_path, partial(DESIGN, vm_max_pu=1.04))
    with refused("given limits"):
        backtest(tmp_path, partial(DESIGN, vm_max_pu=1.04), vm_max_pu=1.05)


def test_other_ranges_of_the_grid_code_are_refused(tmp_path):
    code = vvc.GridCode.preset("ieee1547_b")
    backtest(tmp_path, curve, vvc.Feeder.from_pandapower(street_net(), grid_code=code))
    with refused("grid code's min_ramp_pu"):
        backtest(
            tmp_path, curve, vvc.Feeder.from_pandapower(street_net(), grid_code=code.with_changes(min_ramp_pu=0.03))
        )


@pytest.mark.parametrize(("old", "new"), [("pu=1.025", "pu=1.025 angle=30"), ("vminpu=0.8 ", "vminpu=0.9 ")])
def test_monte_carlo_refuses_another_unbalanced_circuit(tmp_path, old, new):
    def study(text):
        feeder = circuits.quietly(circuits.write(tmp_path, text=text))
        profiles, controls = levels([0.5, 0.5], step="5s"), {"none": vvc.NoControl()}
        vvc.monte_carlo(feeder, profiles, ERRORS, controls, days=1, protection=None, checkpoint=tmp_path / "days")

    study(circuits.STREET), study(circuits.STREET)
    with refused("circuit"):
        study(circuits.STREET.replace(old, new))
