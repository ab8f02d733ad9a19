"""Interrupts an OFF, a renewal and an ON at each of their frames, with a plug for each case.

A test supplies the plugs. Each has an `address`, a `time_left()`, and `intercept(hook)`: the hook
hears of each frame to the plug, by name, and gives the delays of that frame and of its answer.
"""

import asyncio
import contextlib
import itertools
import math
from dataclasses import dataclass, replace
from pathlib import Path

from coldloop.devices import Device, Quantity, Role
from coldloop.errors import DeviceError
from coldloop_drivers.mqtt.driver import MqttDriver
from tests.drivers.support import Readings, running, until

LEASE_S = 180
PATIENCE_S = 90
HOLD_UPS = ("late frame", "late answer", "lost frame", "lost answer", "cancellation")
ENDS = ("kill", "dead radio")


@dataclass
class Case:
    command: str
    point: int
    """Which frame of the command meets the fault, from 0."""
    fault: str
    then_on: bool
    """Whether an ON follows, as in a release. If not, the driver is left to itself."""
    frames: list | None = None
    """Those of the command, up to the one that met the fault. None if it had fewer."""
    harm: str | None = None

    @property
    def name(self):
        then = "then-on" if self.then_on else "alone"
        return f"{self.command}-{self.point}-{self.fault.replace(' ', '-')}-{then}"


def make_cases(points, has_timer=True):
    """`points` gives for each command a range of frames, whose last it does not reach."""
    faults = [(fault, True) for fault in HOLD_UPS]
    if has_timer:
        faults += [(fault, False) for fault in HOLD_UPS + ENDS]
    return [
        Case(command, point, fault, then_on)
        for command, frames in points.items()
        for point, (fault, then_on) in itertools.product(frames, faults)
    ]


class Cable:
    """Between one driver and the broker. To the broker, a cut looks like a killed process."""

    def __init__(self, port):
        self._port = port
        self._ends = []

    async def lay(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        return self._server.sockets[0].getsockname()[1]

    def cut(self):
        self._server.close()
        for end in self._ends:
            end.close()

    async def _serve(self, from_driver, to_driver):
        if not self._server.is_serving():  # the jumping loop still connects to a closed server
            to_driver.close()
            return
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self._port)
        self._ends += [to_driver, to_broker]
        await asyncio.gather(_carry(from_driver, to_broker), _carry(from_broker, to_driver))


async def _carry(reader, writer):
    with contextlib.suppress(OSError), contextlib.closing(writer):
        while (data := await reader.read(65536)) and not writer.is_closing():
            writer.write(data)


async def until_confirmed(command):
    """Repeat a command, as the controller does."""
    async with asyncio.timeout(PATIENCE_S):
        while True:
            with contextlib.suppress(DeviceError):
                return await command()
            await asyncio.sleep(0.1)


class Fault:
    """The hook that counts a command's frames, and strikes at one of them."""

    def __init__(self, case, command, cable, late_s):
        self._case, self._command, self._cable = case, command, cable
        self.frames = []
        self._delays = {
            "late frame": (late_s, 0),
            "late answer": (0, late_s),
            "lost frame": (math.inf, 0),
            "lost answer": (0, math.inf),
            "dead radio": (math.inf, 0),
        }

    def __call__(self, frame):
        case = self._case
        if case.frames:
            return self._delays["dead radio"] if case.fault == "dead radio" else (0, 0)
        # An answer that was already on its way can end a command before its first frame arrives.
        is_over = self._command.done() and bool(self.frames)
        self.frames.append(frame)
        if is_over or len(self.frames) <= case.point:
            return 0, 0
        case.frames = self.frames
        if case.fault == "cancellation":
            self._command.cancel()
        elif case.fault == "kill":
            self._cable.cut()
        return self._delays.get(case.fault, (0, 0))


async def interrupt(case, plug, profile, terminals, clock, late_s, turn):
    """Fills in the case. `turn` is a semaphore that keeps all cases from starting at once."""
    name, cable, readings = case.name, Cable(plug.address.port), Readings()
    confirmed_at = None
    async with contextlib.AsyncExitStack() as stack:
        async with turn:
            address = replace(plug.address, port=await cable.lay())
            device = Device(name, Role.PLUG, address, profile, 1e6)
            driver = MqttDriver([device], clock, readings.append, Path())
            stack.callback(cable.cut)
            await stack.enter_async_context(running(driver))
            await until(lambda: readings.of(name, Quantity.RELAY), PATIENCE_S)
            if case.command != "off":
                await until_confirmed(lambda: driver.switch_off(name, LEASE_S))
                await clock.sleep(4)
            if case.command == "on":
                command = asyncio.create_task(driver.switch_on(name))
            else:
                command = asyncio.create_task(driver.switch_off(name, LEASE_S))
            plug.intercept(fault := Fault(case, command, cable, late_s))
            await until(lambda: case.frames or (command.done() and fault.frames), PATIENCE_S)
        (failure,) = await asyncio.gather(command, return_exceptions=True)
        assert failure is None or isinstance(failure, DeviceError | asyncio.CancelledError)
        if case.then_on:
            if failure or case.command != "on":
                await until_confirmed(lambda: driver.switch_on(name))
            confirmed_at = len(terminals.switches)
        elif case.fault not in ENDS:
            await asyncio.sleep(3 * late_s)
    await asyncio.sleep(late_s)
    await clock.sleep(LEASE_S + 5)
    if confirmed_at is not None and (name, False) in terminals.switches[confirmed_at:]:
        case.harm = "it opened after a confirmed ON"
    elif not terminals.is_on(name):
        case.harm = "it stays off"
    elif plug.time_left():
        case.harm = "a timer still runs"


def assert_every_point_was_met(cases):
    for command in {case.command for case in cases}:
        own = [case for case in cases if case.command == command]
        first, last = min(case.point for case in own), max(case.point for case in own)
        assert all(case.frames for case in own if case.point == first)
        assert any(case.frames is None for case in own if case.point == last)


def is_in_the_window(case):
    """The radio died after a Tuya plug's Off had arrived, and before its countdown had."""
    arrived = (case.frames or [])[:-1]
    switches = [frame for frame in arrived if frame in ("off", "countdown", "on")]
    return case.fault == "dead radio" and switches[-1:] == ["off"]
