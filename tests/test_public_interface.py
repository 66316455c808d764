"""What is on main is released: no public name, parameter, default or flag may go or change."""

from public_interface import facts, pinned


def test_all_that_was_released_is_still_there():
    assert sorted(pinned() - facts()) == []


def test_nothing_becomes_public_unnoticed():
    assert sorted(facts() - pinned()) == [], "if these are meant for good, run python tests/public_interface.py"
