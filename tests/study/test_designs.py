"""Several named designs in one study."""

import json

import pytest
from scenes import STUDY, write_study

import vvc_fast as vvc
from vvc_fast.study.study_file import load_study

BARE = STUDY[: STUDY.index("[design]")]
TUNED = '[designs.smart]\nkind = "tuned"\nn_samples = 64\nwindow = "10min"\n'


def test_named_designs_stand_beside_the_papers_and_get_the_studys_inverters(tmp_path):
    study = load_study(
        write_study(tmp_path, STUDY + TUNED + "[imperfections]\nbias_pu = 0.002\n[protection]\ntrip_pu = 1.07")
    )
    assert list(study.all_designs) == ["incremental_0.05", "smart"]
    smart = study.designs["smart"]
    assert (smart.imperfections.bias_pu, smart.protection.trip_pu, smart.interval) == (0.002, 1.07, "5min")


@pytest.mark.parametrize("text", [TUNED + "vm_max_pu = 1.04", TUNED + "[design]\nvm_max_pu = 1.04"])
def test_a_lone_named_design_and_the_simulation_share_their_limits(tmp_path, text):
    study = load_study(write_study(tmp_path, BARE + text))
    assert list(study.all_designs) == ["smart"]
    assert study.designs["smart"].vm_max_pu == study.loop_options(0).vm_max_pu == 1.04


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[designs."../up"]\nkind = "tuned"', "names its file"),
        ('[designs.Static]\nkind = "tuned"', "taken"),
        ('[designs.summary]\nkind = "paper"', "taken"),
        ("[designs.a]\nepsilon = 0.1", "kind is missing"),
        ('[designs.a]\nkind = "tuned"\nphysics = "ac"', "unknown key 'physics'"),
        ('[designs.a]\nkind = "paper"\nepsilon = [0.1, 0.2]', "a design of its own"),
    ],
)
def test_a_bad_design_is_named(tmp_path, text, message):
    with pytest.raises(vvc.InputError, match=message):
        load_study(write_study(tmp_path, BARE + text))


def test_designs_are_saved_found_again_and_exported_even_beside_one_that_cannot_be(command, tmp_path):
    text = STUDY + "deadband = 0.04\n" + TUNED
    assert "incremental_0.05 does not fit the ranges" in command("design", text=text)[2]
    assert command("simulate", text=text)[0] == 0
    assert list(json.loads((tmp_path / "out/summary.json").read_text())["verdicts"]) == ["incremental_0.05", "smart"]
    code, _, errors = command("export", text=text, out="settings")
    assert (code, "incremental_0.05: the schedule is outside" in errors) == (2, True)
    assert "vref_pu" in (tmp_path / "settings/smart/ieee1547.csv").read_text()
