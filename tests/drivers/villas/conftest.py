import asyncio
from types import SimpleNamespace

import pytest

from tests.drivers.villas.support import jumping_runner


@pytest.fixture
def runner(monkeypatch):
    """A jumping loop, on which the commands run too."""
    with jumping_runner() as runner:
        monkeypatch.setattr(asyncio, "run", runner.run)
        yield runner


@pytest.fixture
def dates_from_the_loop(monkeypatch):
    """Stamp samples by the loop's clock. By the wall clock, they would seem ever later."""

    def time_ns():
        return round((1_800_000_000 + asyncio.get_running_loop().time()) * 1e9)

    monkeypatch.setattr("coldloop_drivers.villas.peer.time", SimpleNamespace(time_ns=time_ns))
