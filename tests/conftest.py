import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    folder = os.environ.get("VVC_FAST_SHARED")
    if not folder:
        pytest.skip("VVC_FAST_SHARED does not name the folder of reference cases")
    return Path(folder)
