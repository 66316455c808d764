"""The settings that are searched, against the exports' own check of the ranges, and the search against brute force."""

from itertools import product

import numpy as np
import pytest
import scenes

import vvc_fast as vvc
from vvc_fast.export.ranges import range_problems
from vvc_fast.network.feeder import grid_of
from vvc_fast.network.grid_codes.presets import PRESETS
from vvc_fast.planning.lattice import Lattice
from vvc_fast.planning.search import Search


def grid_under(code):
    return grid_of(vvc.Feeder.from_pandapower(scenes.street_net(), grid_code=code))


@pytest.mark.parametrize("tunes_injection", [False, True])
@pytest.mark.parametrize("code", PRESETS)
def test_every_setting_is_round_and_within_the_ranges(code, tunes_injection):
    grid = grid_under(code)
    lattice = Lattice(grid, 1.1, lambda _: True, tunes_injection=tunes_injection)
    points = np.random.default_rng(0).integers(lattice.sizes, size=(60, len(lattice.sizes))).tolist()
    settings = list(filter(None, map(lattice.setting, [*map(tuple, points), *lattice.ladder()[::5]])))
    assert len(settings) > 10
    for setting in settings:
        assert range_problems(setting, grid) == []
        searched = [
            *setting.v_pu[0 if tunes_injection else 2 :],
            *(setting.volt_watt.v_pu if setting.volt_watt else ()),
        ]
        steps = np.array(searched) / grid.code_scale * (PRESETS[code].nominal_volts or 200)
        np.testing.assert_allclose(steps, steps.round(), atol=1e-7)
        assert round(100 * setting.q_pu[3], 7).is_integer()


@pytest.mark.parametrize("code", ["as_nzs_4777_a", "ieee1547_a", "ieee1547_b"])
def test_a_round_default_is_on_the_lattice(code):
    lattice = Lattice(grid_under(code), 1.1, lambda _: True)
    assert lattice.setting(lattice.home) == lattice.default


def test_volt_watt_can_be_forbidden():
    lattice = Lattice(grid_under("as_nzs_4777_a"), 1.1, lambda _: True, volt_watt=False)
    assert {lattice.setting(point).volt_watt for point in lattice.ladder()} == {None}


@pytest.mark.parametrize(("code", "expected_s"), [("ieee1547_b", 18), ("as_nzs_4777_a", None)])
def test_an_unstable_setting_is_slowed_where_the_code_allows(code, expected_s):
    lattice = Lattice(grid_under(code), 1.1, lambda setting: setting.response_time_s >= 15)
    assert getattr(lattice.setting(lattice.home), "response_time_s", None) == expected_s


def test_the_search_finds_the_cheapest_setting_beside_a_limit():
    lattice = Lattice(grid_under("as_nzs_4777_a"), 1.1, lambda _: True, volt_watt=False)

    def costs(settings):
        v_pu, q_pu = np.array([one.v_pu[2:] for one in settings]), np.array([-one.q_pu[3] for one in settings])
        absorbed = [q_pu * ((at_pu - v_pu[:, 0]) / np.diff(v_pu)[:, 0]).clip(0, 1) for at_pu in (1.07, 1.08, 1.09)]
        return np.where(absorbed[2] >= 0.41, sum(absorbed) + 0.1 * q_pu, 100 - absorbed[2])

    search = Search(lattice, costs, 0.0)
    search.explore(seed=0, generations=25)
    search.descend()
    everything = list(filter(None, map(lattice.setting, product(*map(range, lattice.sizes)))))
    assert costs([lattice.setting(search.best(1)[0])]) == pytest.approx(costs(everything).min())
