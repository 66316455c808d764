"""The `shared` marker and fixture, for the tests and benchmarks that read reference cases."""

import faulthandler
import os
import sys
from pathlib import Path

import pytest

_FOLDER = os.environ.get("VVC_FAST_SHARED")


def pytest_sessionstart():
    # OpenDSS raises and handles exceptions of its own, which on Windows this handler would report as fatal.
    if sys.platform == "win32":
        faulthandler.disable()


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("shared") and not _FOLDER:
            item.add_marker(pytest.mark.skip(reason="VVC_FAST_SHARED does not name the folder of reference cases"))


def pytest_runtest_setup(item):
    # Checked for each test, since a fixture that an earlier test has set up is not called again.
    if "shared" in getattr(item, "fixturenames", ()) and not item.get_closest_marker("shared"):
        pytest.fail("this test reads the reference cases, so mark it with pytest.mark.shared", pytrace=False)


@pytest.fixture(scope="session", autouse=True)
def _only_the_fixture_finds_the_folder():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("VVC_FAST_SHARED", raising=False)
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases."""
    return Path(_FOLDER)
