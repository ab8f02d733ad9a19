import asyncio
import contextlib
from dataclasses import dataclass, replace

import pytest

from coldloop.devices import Clock, Device, EmulatedDevice, Quantity, Role
from coldloop_drivers.mqtt.driver import MqttDriver
from coldloop_drivers.mqtt.emulator import MqttEmulator
from coldloop_drivers.mqtt.profile import PROFILES, MqttProfile
from coldloop_drivers.profiles import load_profile
from tests.drivers.mqtt import virtual_broker
from tests.drivers.support import Readings, Terminals, running, until
from tests.drivers.virtual_time import JumpingLoop

VALUES = {
    Quantity.POWER: 80.0,
    Quantity.TEMPERATURE: -4.5,
    Quantity.FREQUENCY: 59.98,
    Quantity.REQUEST: 500.0,
}


def pytest_asyncio_loop_factories(config, item):
    if item.get_closest_marker("realtime"):
        return {"real": asyncio.new_event_loop}
    return {"jumping": JumpingLoop}


@pytest.fixture(autouse=True)
def broker_for_the_clock(request, monkeypatch, program):
    if request.node.get_closest_marker("realtime"):
        program("mosquitto")
    else:
        virtual_broker.install(monkeypatch)


@dataclass
class Bench:
    """One device, called "it", with its emulator and its driver."""

    emulator: MqttEmulator
    terminals: Terminals
    driver: MqttDriver
    readings: Readings
    stack: contextlib.AsyncExitStack

    @property
    def node(self):
        return self.emulator.nodes["it"]

    async def connect(self):
        await self.emulator._connection.flush()  # so that what a test retains is there first
        self.failures = await self.stack.enter_async_context(running(self.driver))
        await until(lambda: self.driver._up)

    async def settle(self):
        """Wait until all that was published so far has been answered and has reached the driver."""
        for _ in range(4):
            self.emulator.publish("marker", "1")
            await self.readings.next("marker", Quantity.REQUEST)
            await until(lambda: not self.node.is_busy)

    async def hear(self, quantity, *payloads, topic=None):
        """The readings that these messages give."""
        await self.settle()
        self.readings.clear()
        for payload in payloads:
            self.emulator.publish(topic or self.node.topic, payload)
        await self.settle()
        return self.readings.of("it", quantity)

    def values(self, quantity):
        return [reading.value for reading in self.readings.of("it", quantity)]


@pytest.fixture
async def bench(tmp_path):
    """Starts a bench. With the default period, nothing is reported or asked for a second time."""

    async def start(profile, *, speed=1, period_s=1e6, timeout_s=10, connect=True):
        role = Role(load_profile(MqttProfile, PROFILES, profile).roles[0])
        clock, terminals, readings = Clock(speed), Terminals(), Readings()
        terminals.values = {("it", quantity): value for quantity, value in VALUES.items()}
        emulated = [EmulatedDevice("it", role, profile, period_s)]
        emulator = MqttEmulator("mqtt", emulated, terminals, clock, tmp_path)
        address = (await stack.enter_async_context(emulator.serve()))["it"]
        patient = replace(address, query=(*address.query, ("timeout_s", str(timeout_s))))
        marker = replace(address, query=(("topic", "marker"),))
        devices = [
            Device("it", role, patient, profile, period_s),
            Device("marker", Role.SIGNAL, marker, "mqtt-signal", 1),
        ]
        driver = MqttDriver(devices, clock, readings.append, tmp_path)
        result = Bench(emulator, terminals, driver, readings, stack)
        if connect:
            await result.connect()
            await result.settle()
        return result

    async with contextlib.AsyncExitStack() as stack:
        yield start
