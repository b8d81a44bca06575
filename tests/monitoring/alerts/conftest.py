from contextlib import closing

import pytest

from bot.system.clock import VirtualClock
from tests.support.bench import START
from tests.support.webhook import Hook


@pytest.fixture
def hook():
    with closing(Hook()) as hook:
        yield hook


@pytest.fixture
def clock():
    return VirtualClock(START)
