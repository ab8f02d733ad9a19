"""A command is interrupted at each of its frames in turn, and the fridge gets its power back.

Each plug on the stick takes one case. The plugs' own clock moves only when a test says so.
"""

import asyncio
import contextlib
import itertools
from dataclasses import dataclass, field

import pytest

from coldloop.errors import DeviceError
from coldloop_drivers.zigbee import ids
from tests.drivers.support import until
from tests.drivers.zigbee.bench import describe

LEASE_S = 180
SWITCHING = (ids.Cluster.BASIC, ids.Cluster.ON_OFF)
PROFILES = {
    "tuya": "tuya-ts011f",
    "standard firmware": "tuya-ts011f",
    "develco": "develco-plug",
    "no timer": "zcl-plug",
}
FRAMES = {
    ("tuya", "off"): ["read", "off", "countdown", "read"],
    ("tuya", "renewal"): ["read", "countdown", "read"],
    ("tuya", "on"): ["on", "read"],
    ("standard firmware", "off"): [
        *("read", "off", "countdown", "read"),
        *("on", "read", "write", "on", "read"),
    ],
    ("develco", "off"): ["safe mode", "read safe mode", "off", "read"],
    ("develco", "renewal"): ["safe mode", "read safe mode", "off", "read"],
    ("develco", "on"): ["on", "read", "read safe mode"],
    ("no timer", "off"): ["off", "read"],
    ("no timer", "renewal"): ["off", "read"],
    ("no timer", "on"): ["on", "read"],
}
"""As the docstring of zigbee/switching.py lists them."""


@dataclass
class Case:
    kind: str
    command: str
    frame: int
    """Which of the command's frames is hit, counted from 1."""
    then: str = "nothing"
    """The command that follows."""
    seen: int = 0
    caught: list = field(default_factory=list)
    confirmed: bool = False
    switches_when_on: int | None = None
    """How often the relay had moved when an ON was confirmed, unless an OFF came after it."""

    @property
    def name(self):
        return f"{self.kind}, {self.command}, frame {self.frame}, then {self.then}"

    def catch(self, frame):
        if describe(frame) in (None, "report"):
            return False
        self.seen += 1
        if self.seen == self.frame:
            self.caught.append(frame)
        return self.seen == self.frame


def every_case(*thens):
    """Only an ON can end the OFF of a plug with no timer, so one always follows there."""
    return [
        Case(kind, command, number, then)
        for (kind, command), frames in FRAMES.items()
        for number in range(1, len(frames) + 1)
        for then in thens
        if kind != "no timer" or then == "on" or "on" not in thens
    ]


@pytest.fixture
def lab_for(bench, monkeypatch):
    """Makes a bench with a plug for each case, and brings it to where the case's command begins."""
    monkeypatch.setattr("coldloop_drivers.zigbee.switching.SHOW_PAUSES_S", ())
    monkeypatch.setattr("coldloop_drivers.zigbee.stick.REPLY_TIMEOUT_S", 60)

    async def make(cases):
        lab = bench("znp", stepped=True, **{case.name: PROFILES[case.kind] for case in cases})
        for plug in lab.nodes.values():  # setting up their meters would take most of the time
            plug.attributes = {a: v for a, v in plug.attributes.items() if a.cluster in SWITCHING}
        await lab.start()
        await asyncio.sleep(1)
        for case in cases:
            if case.kind == "standard firmware":
                lab.nodes[case.name].firmware = "none"
            if case.command != "off":
                await lab.driver.switch_off(case.name, LEASE_S)
            lab.nodes[case.name].received.clear()
        lab.emulator.clock.advance(LEASE_S / 4)
        return lab

    return make


def moves(lab, case):
    return [on for name, on in lab.terminals.switches if name == case.name]


async def command(lab, case, what):
    """Whether it is confirmed."""
    try:
        if what == "on":
            await lab.driver.switch_on(case.name)
            case.switches_when_on = len(moves(lab, case))
        else:
            case.switches_when_on = None
            await lab.driver.switch_off(case.name, LEASE_S)
    except DeviceError:
        return False
    if case.then != "off":  # a late On may end that OFF at any moment
        assert lab.terminals.is_on(case.name) == (what == "on"), case.name
    return True


def time_out(lab, frame):
    """End the driver's wait for one answer now. A short time-out would hit other frames too."""
    sequence = frame.data[3 if frame.data[0] & 4 else 1]
    awaited = lab.driver._nodes[next(iter(lab.nodes))]._stick._awaited
    awaited[(*frame[:3], sequence)].set_exception(TimeoutError())


async def play(lab, case, ending=None):
    first = asyncio.create_task(command(lab, case, case.command))
    if ending:
        await until(lambda: case.caught)
    if ending == "cancellation":
        first.cancel()
    elif ending == "time-out":
        time_out(lab, case.caught[0])
    await asyncio.wait([first])
    case.confirmed = not first.cancelled() and first.result()
    if case.then == "off":
        await command(lab, case, "off")
    while case.then == "on" and not await command(lab, case, "on"):
        await asyncio.sleep(0.05)


def set_traps(lab, cases, side):
    for case in cases:
        setattr(lab.nodes[case.name], "ignores" if side == "request" else "loses", case.catch)


async def until_the_radio_is_quiet(cases):
    """Each command has then ended, or is rightly waiting for the frame that is held."""
    while True:
        before = [case.seen for case in cases]
        await asyncio.sleep(0.3)
        if before == [case.seen for case in cases]:
            return


async def leave_alone(lab, cases):
    """Take the controller away, and give the cases in which the fridge is lost."""
    lab.emulator.unplug()
    await lab.stop()
    lab.emulator.clock.advance(LEASE_S)
    off_after_a_lease = [case for case in cases if not lab.terminals.is_on(case.name)]
    lab.emulator.clock.advance(50_000)
    return [
        case
        for case in cases
        if case in off_after_a_lease
        or not lab.terminals.is_on(case.name)
        or case.switches_when_on not in (None, len(moves(lab, case)))
    ]


async def assert_none_is_lost(lab, cases):
    def has_power_or_a_timer_but_not_both(case):
        has_timer = lab.nodes[case.name].attributes[ids.TIME_LEFT]() > 0
        return lab.terminals.is_on(case.name) != has_timer

    with contextlib.suppress(TimeoutError):  # the driver may still be undoing a command
        await until(lambda: all(map(has_power_or_a_timer_but_not_both, cases)))
    assert [case.name for case in await leave_alone(lab, cases)] == []


def failed(cases):
    """The commands that were not confirmed. Standard firmware can confirm no OFF."""
    return {
        (case.kind, case.command, case.frame)
        for case in cases
        if not case.confirmed and case.kind != "standard firmware"
    }


async def test_the_frames_are_as_documented_on_a_slow_radio(lab_for):
    cases = [Case(kind, command, 0) for kind, command in FRAMES]
    lab = await lab_for(cases)
    lab.emulator.network.delay_s = 0.1
    await asyncio.gather(*(play(lab, case) for case in cases))
    sent = {(c.kind, c.command): list(map(describe, lab.nodes[c.name].received)) for c in cases}
    assert sent == FRAMES
    assert not failed(cases)


@pytest.mark.slow
async def test_a_lost_request_loses_no_fridge(lab_for):
    cases = every_case("nothing", "on")
    lab = await lab_for(cases)
    set_traps(lab, cases, "request")
    await asyncio.gather(*(play(lab, case, "time-out") for case in cases))
    await assert_none_is_lost(lab, cases)


@pytest.mark.slow
async def test_a_lost_answer_does_not_fail_a_command_that_shows_in_the_plug(lab_for):
    cases = every_case("nothing", "on")
    lab = await lab_for(cases)
    set_traps(lab, cases, "answer")
    await asyncio.gather(*(play(lab, case, "time-out") for case in cases))
    await assert_none_is_lost(lab, cases)
    assert failed(cases) == {("develco", "renewal", 3)}  # its timer cannot be read


@pytest.mark.slow
@pytest.mark.parametrize("side", ["request", "answer"])
@pytest.mark.parametrize("ending", ["time-out", "cancellation"])
async def test_a_frame_that_comes_after_the_next_command_loses_no_fridge(
    lab_for, monkeypatch, side, ending
):
    monkeypatch.setattr("coldloop_drivers.zigbee.in_flight.LATE_FRAME_S", 1000)
    cases = every_case("nothing", "on", "off") if side == "request" else every_case("on")
    lab = await lab_for(cases)
    set_traps(lab, cases, side)
    plays = asyncio.gather(*(play(lab, case, ending) for case in cases))
    await until(lambda: all(case.caught for case in cases))
    await until_the_radio_is_quiet(cases)
    for case in cases:
        if side == "request":
            lab.nodes[case.name].receive(case.caught[0])
        else:
            lab.emulator.network.to_stick(case.caught[0])
    await asyncio.wait_for(plays, 60)
    await assert_none_is_lost(lab, cases)


async def test_the_sequence_number_of_a_frame_in_flight_is_not_used_again(lab_for, monkeypatch):
    monkeypatch.setattr("coldloop_drivers.zigbee.in_flight.LATE_FRAME_S", 1000)
    case = Case("tuya", "off", 3)
    lab = await lab_for([case])
    set_traps(lab, [case], "request")
    off = asyncio.create_task(command(lab, case, "off"))
    await until(lambda: case.caught)
    (countdown,), stick = case.caught, lab.driver._nodes[case.name]._stick
    stick._sequence = itertools.chain([countdown.data[1]] * 3, stick._sequence)
    time_out(lab, countdown)
    await until_the_radio_is_quiet([case])
    lab.nodes[case.name].receive(countdown)
    await asyncio.wait_for(off, 20)
    await assert_none_is_lost(lab, [case])


@pytest.mark.slow
async def test_a_kill_loses_a_fridge_only_in_the_documented_windows(lab_for):
    """To a plug, a kill and a radio that dies are the same: a frame arrives, and then no more."""
    cases = every_case("nothing")
    lab = await lab_for(cases)
    set_traps(lab, cases, "answer")
    for case in cases:
        lab.nodes[case.name].ignores = lambda frame, case=case: bool(case.caught)
    plays = [asyncio.create_task(play(lab, case)) for case in cases]
    await until(lambda: all(case.caught for case in cases))
    lost = await leave_alone(lab, cases)
    for task in plays:
        task.cancel()
    await asyncio.wait(plays)
    assert {(case.kind, case.command, case.frame) for case in lost} == {
        ("tuya", "off", 2),
        *(("standard firmware", "off", frame) for frame in range(2, 7)),
        *(("no timer", command, frame) for command in ("off", "renewal") for frame in (1, 2)),
    }
