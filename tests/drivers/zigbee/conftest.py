import asyncio
import contextlib
import math
from types import SimpleNamespace

import pytest

from tests.drivers.virtual_time import JumpingLoop
from tests.drivers.zigbee.bench import NEVER_S, Bench


def pytest_asyncio_loop_factories(config, item):
    if item.get_closest_marker("realtime"):
        return {"real": asyncio.new_event_loop}
    return {"jumping": JumpingLoop}


class WorkInLoop:
    """Stands for the queue of zigpy's database thread, which the jumping clock would not await."""

    def put_nowait(self, job):
        outcome, work = job
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)


@pytest.fixture(autouse=True)
def no_database_thread(request, monkeypatch):
    if not request.node.get_closest_marker("realtime"):
        idle_thread = SimpleNamespace(start=lambda: None, join=lambda: None)
        monkeypatch.setattr("aiosqlite.core.Thread", lambda **_: idle_thread)
        monkeypatch.setattr("aiosqlite.core.SimpleQueue", WorkInLoop)


@pytest.fixture
async def bench(tmp_path, monkeypatch):
    """Makes a bench, which is taken down after the test."""

    def make(*arguments, period_s=NEVER_S, **options):
        if period_s == NEVER_S:
            monkeypatch.setattr("coldloop_drivers.zigbee.plug.MAX_RELAY_PERIOD_S", math.inf)
        return Bench(tmp_path, stack, *arguments, period_s=period_s, **options)

    async with contextlib.AsyncExitStack() as stack:
        yield make


@pytest.fixture(params=["deconz", "znp"])
def scheme(request):
    return request.param
