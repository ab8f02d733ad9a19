"""Alarms of runs on real devices, armed or not."""

import shutil
import time
from types import SimpleNamespace

import pytest

from coldloop.bench.operator import Operator
from coldloop.bench.state import KeptState
from coldloop.devices import Quantity
from coldloop.errors import ColdloopError, DeviceError
from coldloop.records.recorder import Recorder
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig
from coldloop.trial.alarms import DiskWatch
from coldloop.trial.run import run_trial
from tests.bench.support import BATTERY, METER, BenchDriver, fridge

NAME = "bay 1: milk"


@pytest.fixture
def config(world, site):
    text = fridge("a").replace('name = "a"', f'name = "{NAME}"')
    return load_config(TrialConfig, site(METER, BATTERY, text))


@pytest.fixture
def run(config, tmp_path):
    """Gives a function that observes for a while, calling `at[s]` at each of those lab seconds."""

    def run(for_s, arm, at={}, statuses=None):  # noqa: B006 - it is not changed
        statuses = [] if statuses is None else statuses

        def watch(status):
            statuses.append(status)
            at.get(round(status.snapshot.time_s), lambda: None)()
            if status.snapshot.time_s >= for_s:
                operator.stop("the test")

        operator = Operator(watch)
        return run_trial(config, tmp_path / "logs", arm=arm, operator=operator)

    return run


def switch(world, on):
    return lambda: setattr(world.fridges["a"], "on", on)


@pytest.mark.slow
def test_a_plug_that_goes_off_in_an_unarmed_run_is_named_until_it_is_on(world, run):
    result = run(600, arm=False, at={50: switch(world, False), 500: switch(world, True)})
    (alarm,) = result.alarms
    assert (alarm.subject, alarm.cause) == (
        NAME,
        "its plug is off, though coldloop did not shed it",
    )
    assert "not armed" in alarm.remedy
    assert (alarm.time_s, alarm.ended_s) == pytest.approx((56, 506), abs=6)
    assert world.fridges["a"].orders == []
    assert result.has_failed


def test_a_plug_that_is_off_as_an_armed_run_begins_is_closed_at_once(world, run):
    world.fridges["a"].on = False
    result = run(60, arm=True)
    ((time_s, order),) = world.fridges["a"].commands
    assert (order, time_s < 5) == ("on", True)
    assert result.alarms[0].ended_s < 10


def test_a_plug_that_someone_closes_during_the_pause_gets_no_on(world, run):
    run(400, arm=True, at={50: switch(world, False), 100: switch(world, True)})
    assert world.fridges["a"].orders == []


def test_a_tripped_plug_that_an_earlier_run_left_off_is_not_closed(world, run, config, install):
    class Tripped(BenchDriver):
        def report(self, name, quantity, value):
            if quantity is Quantity.RELAY:
                self.report_trip(name, "overheating")
            else:
                super().report(name, quantity, value)

    install("test", Tripped)
    KeptState(config.fridge).mark_unreleased(True)
    result = run(300, arm=True)
    assert world.fridges["a"].orders == []
    assert "tripped (overheating)" in result.alarms[0].cause


@pytest.mark.slow
def test_a_relay_that_opens_before_its_on_is_confirmed_is_closed_a_few_times(world, run, install):
    closings_s = []

    class Bouncing(BenchDriver):
        async def switch_on(self, name):
            closings_s.append(self.clock.now())
            self.report(name, Quantity.RELAY, 1.0)
            self.report(name, Quantity.RELAY, 0.0)
            raise DeviceError("it is off")

    install("test", Bouncing)
    run(2000, arm=True, at={50: switch(world, False)})
    assert closings_s == pytest.approx([235, 600, 1320], abs=15)


def test_once_every_device_is_ready_the_wait_names_none(world, site, tmp_path):
    config = load_config(
        TrialConfig, site(METER, BATTERY, fridge("a")), {"script.observe_max_s": 0}
    )
    waits = []

    def watch(status):
        waits.extend(text for kind, text in status.events if kind == "waiting")
        if status.snapshot.time_s > 60:
            operator.stop("the test")

    operator = Operator(watch)
    run_trial(config, tmp_path, arm=True, operator=operator)
    assert waits[-1].startswith("the start of the script")


@pytest.fixture
def disk(monkeypatch):
    disk = SimpleNamespace(free=10**12)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: disk)
    return disk


def test_a_run_says_within_a_minute_that_its_disk_will_not_last(run, disk):
    disk.free = 5_000_000
    result = run(60, arm=False)
    assert any("the disk may not last" in text for text in result.warnings)
    assert result.alarms == []


def test_a_disk_that_is_nearly_full_raises_an_alarm_until_room_is_made(run, disk):
    def leave(free):
        return lambda: setattr(disk, "free", free)

    (alarm,) = run(200, arm=False, at={100: leave(500_000), 150: leave(10**12)}).alarms
    assert (alarm.subject, "full within an hour" in alarm.cause) == ("the disk", True)
    assert (alarm.time_s, alarm.ended_s) == pytest.approx((101, 151), abs=2)


def test_a_disk_that_fails_raises_an_alarm_and_stops_the_run(run, monkeypatch):
    def fail(*_):
        raise OSError("Input/output error")

    statuses = []
    with pytest.raises(ColdloopError, match="Input/output error"):
        run(100, False, {50: lambda: monkeypatch.setattr(Recorder, "_insert", fail)}, statuses)
    assert "Input/output error" in str(statuses[-1].alarms[0])


def test_a_write_that_hangs_raises_an_alarm(tmp_path):
    recorder = Recorder(tmp_path)
    watch = DiskWatch(recorder, began_s=0.0, event=print)
    assert watch.alarms(1.0, 100.0) == []
    recorder.writing_since_s = time.monotonic() - 31
    assert "has taken over 30 s" in watch.alarms(1.0, 100.0)[0].cause
    recorder.close()


def test_a_link_that_is_not_open_yet_is_no_failing_on(world, site, tmp_path):
    beside = {"lab.fleet.count": 1, "script.observe_max_s": 900}
    config = load_config(TrialConfig, site(METER, BATTERY, fridge("a")), beside)
    KeptState(config.fridge).mark_unreleased(True)
    operator = Operator(lambda status: world.fridges["a"].orders and operator.stop("the test"))
    result = run_trial(config, tmp_path, arm=True, operator=operator)
    assert (world.fridges["a"].orders, result.alarms) == (["on"], [])
