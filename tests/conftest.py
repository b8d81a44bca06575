import os
from pathlib import Path

import pytest

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of published data beside the checkout, which is not ours to distribute."""
    if not SHARED.is_dir():
        stop = pytest.fail if os.environ.get("RFOBOT_TEST_ALL") else pytest.skip
        stop(f"the published data is not at {SHARED}")
    return SHARED
