"""What depends on a real broker and on TCP: its access list, its death, and its hanging."""

import pytest

from coldloop.devices import Address, Clock, Device, EmulatedDevice, Quantity, Role
from coldloop.errors import DeviceError
from coldloop_drivers.mqtt.broker import Broker
from coldloop_drivers.mqtt.driver import MqttDriver
from coldloop_drivers.mqtt.emulator import MqttEmulator
from tests.drivers.mqtt import test_faults
from tests.drivers.support import Readings, Terminals, running, until

pytestmark = pytest.mark.realtime

test_a_dying_mosquitto = test_faults.test_no_off_survives_a_broker_that_keeps_dying
test_a_frozen_mosquitto = test_faults.test_an_off_held_up_in_a_frozen_broker_is_undone
test_a_retained_off = test_faults.test_a_retained_off_is_named_and_goes_with_the_next_command


@pytest.mark.parametrize("profile", ["tasmota", "shelly", "z2m-plug"])
async def test_an_access_list_that_drops_our_messages_is_suggested(tmp_path, monkeypatch, profile):
    rules = tmp_path / "acl"
    rules.write_text("topic readwrite #\nuser reader\ntopic read #\n")
    monkeypatch.setattr(
        "coldloop_drivers.mqtt.emulator.Broker",
        lambda folder: Broker(folder, f"acl_file {rules}\n"),
    )
    clock, readings = Clock(), Readings()
    emulated = [EmulatedDevice("it", Role.PLUG, profile, 1e6)]
    async with MqttEmulator("mqtt", emulated, Terminals(), clock, tmp_path).serve() as addresses:
        address = Address.parse(f"{addresses['it']}&username=reader&timeout_s=0.05")
        devices = [Device("it", Role.PLUG, address, profile, 0.05)]
        driver = MqttDriver(devices, clock, readings.append, tmp_path)
        async with running(driver):
            await until(lambda: readings.of("it", Quantity.RELAY))
            assert "access list" in readings.of("it", Quantity.RELAY)[0].note
            with pytest.raises(DeviceError, match="access list"):
                await driver.switch_on("it")
