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
def scheme(request, monkeypatch):
    monkeypatch.setattr("zigpy_znp.api.BOOTLOADER_PIN_TOGGLE_DELAY", 0)  # a pty has no pins
    return request.param


@pytest.fixture
def impatient(monkeypatch):
    """Shortens the wait for an answer that a test has arranged never to come."""

    @contextlib.contextmanager
    def shortened(timeout_s=0.3):
        with monkeypatch.context() as patch:
            patch.setattr("coldloop_drivers.zigbee.stick.REPLY_TIMEOUT_S", timeout_s)
            patch.setattr("coldloop_drivers.zigbee.stick.SLEEPY_TIMEOUT_S", timeout_s)
            patch.setattr("coldloop_drivers.zigbee.directory.BROADCAST_GAP_S", 0.1)
            patch.setattr("coldloop_drivers.zigbee.in_flight.LATE_FRAME_S", 0.1)
            yield

    return shortened


@pytest.fixture
def no_late_frames(monkeypatch):
    """Shortens the wait for a frame that may still be on its way, in a test that delays none."""
    monkeypatch.setattr("coldloop_drivers.zigbee.in_flight.LATE_FRAME_S", 0.1)


@pytest.fixture
def no_late_values(monkeypatch):
    """Takes the first read for the truth, in a test whose plugs show their state at once."""
    monkeypatch.setattr("coldloop_drivers.zigbee.switching.SHOW_PAUSES_S", ())
