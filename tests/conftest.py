import os
import shutil
from pathlib import Path

import pytest

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of published data beside the checkout, which is not ours to distribute."""
    if not SHARED.is_dir():
        _do_without(f"the published data is not at {SHARED}")
    return SHARED


@pytest.fixture(scope="session")
def program():
    """Finds a program that is not installed with rfobot, by a name on the PATH or by a pattern from the root."""

    def find(*names):
        for name in names:
            if found := shutil.which(name) or next(Path("/").glob(name) if "/" in name else iter(()), None):
                return str(found)
        return _do_without(f"{names[0]} is not installed")

    return find


def _do_without(reason):
    (pytest.fail if os.environ.get("RFOBOT_TEST_ALL") else pytest.skip)(reason)
