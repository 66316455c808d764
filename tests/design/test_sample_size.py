"""The limit on a window's samples counts all that the window holds."""

import pytest
import scenes

import vvc_fast as vvc
from vvc_fast.design import schedule_builder

# Eight buses; P and Q of six inverters and six loads, and the source's voltage.
BUSES, CHANNELS, SAMPLES = 8, 25, 100
CHANGE = vvc.Change(time="2025-06-21 12:10", element="ext_grid", index=0, column="vm_pu", value=1.01)


@pytest.mark.parametrize(
    ("regulators", "changes", "values_a_sample"),
    [
        (False, [], 2 * (BUSES + CHANNELS)),
        ([vvc.Regulator(trafo=0)], [], 2 * (2 * BUSES + CHANNELS)),
        (False, [CHANGE], 3 * (BUSES + CHANNELS)),
    ],
)
def test_each_band_edge_and_switching_state_counts(monkeypatch, regulators, changes, values_a_sample):
    feeder = vvc.Feeder.from_pandapower(scenes.village_net(), regulators=regulators).with_changes(changes)
    monkeypatch.setattr(schedule_builder, "MAX_SAMPLE_VALUES", SAMPLES * values_a_sample - 1)
    with pytest.raises(vvc.InputError, match=f"would hold {SAMPLES * values_a_sample:,} sample values"):
        vvc.design_gains(feeder, scenes.levels([0.5] * 4), scenes.ERRORS, window="1h", n_samples=SAMPLES)
