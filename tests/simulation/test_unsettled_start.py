"""`settled=True` with a control that has no steady state."""

import pandas as pd
import pytest
import scenes

import vvc_fast as vvc

pytestmark = pytest.mark.filterwarnings("ignore:.*(oscillate|overload|% of its rating)")
# It asks for more Q than the street can carry, but so slowly that the first seconds solve.
COLLAPSING = vvc.VoltVarCurve(v_pu=[1.0, 1.1], q_pu=[-0.9, -1], response_time_s=3000)
SUN = scenes.steady(0.02, seconds=10)


@pytest.fixture(scope="module")
def feeder():
    (net := scenes.street_net()).sgen[["p_mw", "sn_mva"]] = 1.0
    return vvc.Feeder.from_pandapower(net)


def test_a_run_says_so_and_starts_from_no_q(feeder):
    def run(settled):
        return vvc.simulate(feeder, SUN, COLLAPSING, protection=None, settled=settled, trace=vvc.Trace(step=0.1))

    with pytest.warns(vvc.VvcWarning, match="no steady state was found at the start of the run with VoltVarCurve"):
        found = run(True)
    cold = run(False)
    pd.testing.assert_frame_equal(found.vm_pu, cold.vm_pu, rtol=1e-9)
    assert found.summary == pytest.approx(cold.summary)


def test_random_days_count_such_starts_also_when_resumed(feeder, tmp_path):
    def days(**options):
        controls = {"collapsing": COLLAPSING, "none": vvc.NoControl()}
        return vvc.monte_carlo(feeder, SUN, scenes.ERRORS, controls, days=5, protection=None, **options).table

    for _ in range(2):
        with pytest.warns(vvc.VvcWarning, match="no steady state was found at the start of 5 of the runs of a day"):
            found = days(settled=True, checkpoint=tmp_path, chunk_days=2)
    pd.testing.assert_frame_equal(found, days(), rtol=1e-6)
