"""Frames reach the host more slowly than they come in. Commands go first, and nothing piles up."""

import asyncio
import contextlib

from coldloop_drivers.zigbee import backlog, ids, stick
from coldloop_drivers.zigbee.ids import General, Zdo
from tests.drivers.support import until
from tests.drivers.zigbee.bench import POWER, SteppedClock

PLUGS = [f"plug{n}" for n in range(8)]
PERIOD_S = 10


@contextlib.contextmanager
def jam(lab):
    """Frames for the host queue up in order, and all come through at the end."""
    network, queue = lab.emulator.network, []
    deliver, network.to_stick = network.to_stick, queue.append
    try:
        yield
    finally:
        network.to_stick = deliver
        for frame in queue:
            deliver(frame)


async def quiet_lab(bench, scheme="deconz", names=PLUGS):
    """Set up, with the driver's clock and the devices' both stepped by the test."""
    lab = bench(scheme, stepped=True, period_s=PERIOD_S, **dict.fromkeys(names, "develco-plug"))
    lab.clock = SteppedClock()
    await lab.start()
    await until(
        lambda: all(len(asked(node, General.CONFIGURE)) == 2 for node in lab.nodes.values())
    )
    await lab.driver.switch_on(names[0])  # its answer comes after those to the set-up
    for node in lab.nodes.values():
        node.received.clear()
    return lab


def asked(node, command):
    return [f for f in node.received if f.endpoint and f.data[0] == 0 and f.data[2] == command]


def polls(lab):
    reads = (frame for node in lab.nodes.values() for frame in asked(node, General.READ))
    return sum(frame.cluster == ids.POWER.cluster for frame in reads)


async def test_late_reports_cause_few_polls_and_commands_pass_them(bench, scheme):
    lab = await quiet_lab(bench, scheme)
    lab.terminals.values |= {(name, POWER): 90.0 for name in PLUGS}
    lab.nodes["plug7"].set_relay(False)
    with jam(lab):
        lab.emulator.clock.advance(PERIOD_S)
        lab.clock.advance(1.5 * PERIOD_S)
        await until(lambda: polls(lab) >= backlog.MAX_TURNS)
        command = asyncio.create_task(lab.driver.switch_on("plug7"))
        await until(lambda: lab.terminals.is_on("plug7"))
    await command
    await until(lambda: all(90 in lab.values(name, POWER) for name in PLUGS))
    await lab.driver.switch_off("plug0", 180)
    assert polls(lab) < len(PLUGS) / 2
    assert None not in {reading.value for reading in lab.readings}


async def test_on_does_not_wait_for_the_set_up_of_other_plugs(bench, monkeypatch):
    monkeypatch.setattr(stick, "HEARTBEAT_S", 60)
    monkeypatch.setattr(stick, "REPLY_TIMEOUT_S", 60)
    lab = await quiet_lab(bench)
    await lab.stop()
    *deaf, last = lab.nodes.values()
    for node in deaf:
        node.ignores = lambda frame: True
    last.set_relay(False)
    await lab.start(settle=False)
    await until(lambda: lab.driver._connected)
    await asyncio.wait_for(lab.driver.switch_on(PLUGS[-1]), 20)
    assert lab.terminals.is_on(PLUGS[-1])


async def test_silent_plugs_do_not_hold_up_the_polls_of_others(bench, monkeypatch):
    monkeypatch.setattr(stick, "HEARTBEAT_S", 0.1)
    monkeypatch.setattr(stick, "MAX_SILENT_BEATS", 200)
    monkeypatch.setattr(stick, "REPLY_TIMEOUT_S", 60)
    lab = await quiet_lab(bench, names=PLUGS[:4])
    lost = []
    for node in lab.nodes.values():
        node.ignores = lambda frame: not lost.append(frame)
    lab.clock.advance(1.5 * PERIOD_S)
    await until(lambda: len(lost) == 4)


async def test_a_busy_stick_is_not_taken_for_a_hung_one(bench, monkeypatch):
    lab = await quiet_lab(bench, names=["plug"])

    def report_instead(frame):
        lab.nodes["plug"].report(ids.POWER)
        return True

    lab.emulator.network.coordinator.ignores = report_instead
    monkeypatch.setattr(stick, "HEARTBEAT_S", 0.03)
    monkeypatch.setattr(stick, "MAX_UNANSWERED_BEATS", 2 * stick.MAX_SILENT_BEATS)
    await until(lambda: lab.failures)
    assert "passes frames on" in str(lab.failures[0])


async def test_congestion_is_not_blamed_on_the_plug(bench, monkeypatch):
    lab = await quiet_lab(bench, names=["plug"])
    monkeypatch.setattr(stick, "MAX_SILENT_BEATS", 20)
    with jam(lab):
        for _ in range(2):
            lab.clock.advance(1.5 * PERIOD_S)
            assert "congested" in (await lab.shows("plug", POWER, None)).note
    lab.clock.advance(1)
    await lab.shows("plug", POWER, 80)
    assert {frame.cluster for frame in lab.nodes["plug"].received} == {ids.POWER.cluster}


async def test_a_set_up_that_congestion_held_up_is_repeated(bench, monkeypatch):
    lab = await quiet_lab(bench, names=["plug"])
    plug, lost = lab.nodes["plug"], []

    def lose_the_relays_first_binding(frame):
        is_binding = frame.cluster == Zdo.BIND and frame.data[10:12] == b"\x06\x00"
        if is_binding and not lost:
            lost.append(frame)
            return True
        return False

    plug.ignores = lose_the_relays_first_binding
    with monkeypatch.context() as patch:
        patch.setattr(backlog, "FRESH_S", 0)
        plug.power_cut()
        await until(lambda: lab.clock.advance(0.1) or asked(plug, General.CONFIGURE))
    assert lost
    assert asked(plug, General.CONFIGURE)[0].cluster == ids.RELAY.cluster
