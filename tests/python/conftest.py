import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    if not os.environ.get("PTAMODES_SHARED"):
        pytest.skip("needs PTAMODES_SHARED")
    return Path(os.environ["PTAMODES_SHARED"])
