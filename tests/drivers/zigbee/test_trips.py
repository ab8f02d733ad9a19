"""Plugs that switch themselves off: the cause is read, and the driver never closes them unasked."""

import asyncio

import pytest

from coldloop.devices.device import trip_cause
from coldloop.errors import DeviceError
from coldloop_drivers.zigbee import ids
from coldloop_drivers.zigbee.ids import Cluster, General, OnOff
from tests.drivers.zigbee.bench import POWER, RELAY, is_command

TELLING = ["develco-plug", "zcl-plug", "tuya-ts011f", "sonoff-plug"]
OPENED = [("plug", False)]


@pytest.fixture
def plug_of(bench):
    """Makes a bench with one plug that is set up."""

    async def make(profile, period_s=10, speed=20):
        lab = bench("znp", period_s=period_s, speed=speed, plug=profile)
        await lab.start()
        await lab.clock.sleep(1)
        return lab, lab.nodes["plug"]

    return make


def open_relay(lab, cause):
    lab.terminals.switch("plug", False)
    lab.emulator.relay_opened("plug", cause)


def stick_open(lab):
    lab.terminals.switch = lambda name, on: None


def shown(lab):
    """The latest reading of the relay, as its value and the cause of a trip."""
    reading = lab.readings.of("plug", RELAY)[-1]
    return reading.value, trip_cause(reading.note)


def ons(lab):
    return lab.commands("plug").count("01 01")


@pytest.mark.parametrize("profile", TELLING)
async def test_a_trip_is_named_for_as_long_as_the_relay_is_open(plug_of, profile):
    lab, _ = await plug_of(profile)
    lab.readings.clear()
    open_relay(lab, "overload")
    await lab.clock.sleep(80)
    assert len(lab.values("plug", RELAY)) >= 2
    assert {r.note for r in lab.readings.of("plug", RELAY)} == {"tripped: overload"}
    assert not lab.commands("plug")
    await lab.driver.switch_on("plug")
    assert shown(lab) == (1, None)
    await lab.driver.switch_off("plug", 180)
    assert shown(lab) == (0, None)


@pytest.mark.parametrize("profile", TELLING)
async def test_a_new_driver_names_a_trip_in_its_first_reading(plug_of, profile):
    lab, plug = await plug_of(profile)
    open_relay(lab, "overload")
    await lab.clock.sleep(1)
    await lab.stop()
    await lab.start()
    assert lab.readings.of("plug", RELAY)[0].note == "tripped: overload"
    await lab.stop()
    plug.set_relay(True)
    await lab.start()
    await lab.stop()
    plug.set_relay(False)
    await lab.start()
    assert shown(lab) == (0, None)


@pytest.mark.parametrize(
    ("profile", "cluster", "frame", "cause"),
    [
        ("zcl-plug", 0x0009, "09 01 00 02 04 0b", "overload"),
        ("zcl-plug", 0x0009, "19 01 00 06 04 0b", "overvoltage"),
        ("zcl-plug", 0x0009, "19 01 00 f0 04 0b", "electrical alarm 240"),
        ("zcl-plug", 0x0009, "19 01 00 01 02 00", "overheating"),
        ("zcl-plug", 0x0009, "19 01 00 10 01 00", None),  # a low battery
        ("zcl-plug", 0x0009, "19 01 00 02", None),  # cut short
        ("zcl-plug", 0x0006, "18 01 0a 03 80 10 01", None),  # Tuya's attribute on another make
        ("tuya-ts011f", 0x0006, "18 01 0a 03 80 10 01", "overload"),
        ("tuya-ts011f", 0xE001, "18 01 0a 01 d0 1b 02 00 00 00", "overvoltage"),
        ("tuya-ts011f", 0xE001, "18 01 0a 01 d0 23 10 00 00 00", None),  # sent with a false 0 V
        ("sonoff-plug", 0xFC11, "18 01 0a 10 00 23 01 00 02 07", "overheating"),
        ("sonoff-plug", 0xFC11, "18 01 0a 10 00 23 00 00 02 03", None),
    ],
)
async def test_a_cause_may_follow_the_report_of_the_relay(plug_of, profile, cluster, frame, cause):
    lab, plug = await plug_of(profile)
    open_relay(lab, None)
    plug.send(1, cluster, bytes.fromhex(frame))
    await lab.clock.sleep(1)
    assert shown(lab) == (0, cause)


@pytest.mark.parametrize(
    ("profile", "cause"),
    [("develco-plug", None), ("tuya-ts011f", "overload"), ("sonoff-plug", "overload")],
)
async def test_a_plug_that_says_nothing_is_soon_found_open_despite_a_long_period(
    plug_of, profile, cause
):
    lab, plug = await plug_of(profile, period_s=300)
    plug.reports = False
    open_relay(lab, "overload")
    await lab.clock.sleep(80)
    assert shown(lab) == (0, cause)


async def test_an_alarm_that_opens_nothing_does_not_make_a_trip_of_an_off(plug_of):
    lab, plug = await plug_of("develco-plug")
    plug.send_alarm(1, Cluster.ELECTRICAL)
    await lab.clock.sleep(1)
    await lab.driver.switch_off("plug", 180)
    plug.send_alarm(8, Cluster.ELECTRICAL)
    await lab.clock.sleep(1)
    await lab.driver.switch_on("plug")
    plug.send_alarm(1, Cluster.ELECTRICAL)
    await lab.clock.sleep(80)
    open_relay(lab, None)
    await lab.shows("plug", RELAY, 0)
    assert not any(reading.note for reading in lab.readings)


@pytest.mark.parametrize(
    ("profile", "reports"),
    [("develco-plug", True), ("tuya-ts011f", True), ("tuya-ts011f", False)],
)
async def test_an_off_sets_no_timer_that_would_close_a_tripped_plug(plug_of, profile, reports):
    lab, plug = await plug_of(profile)
    plug.reports = reports
    open_relay(lab, "overload")
    await lab.clock.sleep(1)
    with pytest.raises(DeviceError, match="tripped on overload"):
        await lab.driver.switch_off("plug", 60)
    await lab.clock.sleep(70)
    assert lab.terminals.switches == OPENED


async def test_the_second_on_after_a_lost_off_does_not_close_a_plug_that_tripped(plug_of):
    lab, plug = await plug_of("zcl-plug", speed=1)
    plug.ignores = lambda frame: is_command(frame, OnOff.OFF)
    with pytest.raises(DeviceError, match="no answer"):
        await lab.driver.switch_off("plug", 180)
    lab.clock.call_later(1, open_relay, lab, "overload")
    with pytest.raises(DeviceError, match="tripped on overload"):
        await lab.driver.switch_on("plug")
    await asyncio.sleep(30)
    assert lab.terminals.switches == OPENED


@pytest.mark.parametrize("profile", [*TELLING, "aqara-plug"])
async def test_an_on_that_is_acknowledged_and_not_carried_out_fails(plug_of, profile):
    lab, _ = await plug_of(profile)
    open_relay(lab, None)
    stick_open(lab)
    with pytest.raises(DeviceError, match="did not close"):
        await lab.driver.switch_on("plug")
    assert (shown(lab), ons(lab)) == ((0, None), 1)


async def test_a_relay_that_stays_open_after_a_failed_off_is_not_tried_for_ever(plug_of):
    lab, plug = await plug_of("tuya-ts011f", speed=1)

    def lose_the_countdown(frame):
        if is_command(frame, OnOff.TIMED):
            plug.stuck = True
        return is_command(frame, OnOff.TIMED)

    plug.ignores = lose_the_countdown
    with pytest.raises(DeviceError, match="no answer"):
        await lab.driver.switch_off("plug", 180)
    await asyncio.sleep(30)
    assert ons(lab) == 2  # at once, and when the countdown can no longer arrive


async def test_an_old_countdown_that_is_read_late_does_not_pass_for_a_renewal(plug_of):
    lab, plug = await plug_of("tuya-ts011f", speed=1)
    await lab.driver.switch_off("plug", 180)
    await asyncio.sleep(5)

    def accept_and_ignore(frame):
        if is_command(frame, OnOff.TIMED):
            plug.send(1, 6, bytes([0x18, frame.data[1], General.DEFAULT_RESPONSE, OnOff.TIMED, 0]))
            plug.speaks_late = lambda frame: 4
        return is_command(frame, OnOff.TIMED)

    plug.ignores = accept_and_ignore
    with pytest.raises(DeviceError, match="did not start again"):
        await lab.driver.switch_off("plug", 180)
    assert lab.terminals.is_on("plug")


@pytest.mark.parametrize(
    ("profile", "attribute", "value", "named"),
    [
        ("aqara-plug", ids.AQARA_AUTO_OFF, 1, "turn auto_off off"),
        ("tuya-ts011f", ids.TUYA_INCHING, "AQAL", "off 11 s after each ON"),
        ("sonoff-plug", ids.SONOFF_LIMITS, bytes([4, 7, 0, 0, 2, 100, 0, 0, 0]), "minimum power"),
        ("sonoff-plug", ids.SONOFF_LIMITS, bytes([1, 5, 2, 100, 0, 0, 0]), "minimum power"),
    ],
)
async def test_a_setting_that_cuts_an_idle_fridge_is_named(bench, profile, attribute, value, named):
    lab = await bench(stepped=True, plug=profile).start()
    lab.nodes["plug"].attributes[attribute] = value
    assert named in " ".join(await lab.driver.problems("plug"))
    lab.terminals.values["plug", POWER] = 0.0
    await lab.driver.switch_off("plug", 180)
    await lab.driver.switch_on("plug")
    lab.emulator.clock.advance(1300)
    assert not lab.terminals.is_on("plug")


@pytest.mark.parametrize(
    ("profile", "attribute", "value"),
    [
        ("aqara-plug", ids.AQARA_MEMORY, True),
        ("tuya-ts011f", ids.TUYA_INCHING, "AAAL"),
        ("tuya-ts011f", ids.TUYA_INCHING, "A"),
        ("sonoff-plug", ids.SONOFF_LIMITS, bytes([4, 19, 1, 3, 1, *[2] * 16])),
        ("sonoff-plug", ids.SONOFF_LIMITS, b""),
    ],
)
async def test_a_harmless_setting_passes(bench, profile, attribute, value):
    lab = bench(plug=profile)
    lab.nodes["plug"].attributes[attribute] = value
    await lab.start()
    assert await lab.driver.problems("plug") == []
