"""Each profile's readings, commands and timer, through a real broker."""

import asyncio

import pytest

from coldloop.devices import Quantity
from coldloop.errors import DeviceError
from tests.drivers.support import until

POWER, RELAY = Quantity.POWER, Quantity.RELAY
TIMED = ["tasmota", "shelly", "z2m-tuya-plug"]
UNTIMED = ["tasmota-no-timer", "z2m-plug", "z2m-switch"]


@pytest.mark.parametrize(
    ("profile", "expected"),
    [
        *((plug, {POWER: 80, RELAY: 1}) for plug in [*TIMED, "tasmota-no-timer", "z2m-plug"]),
        ("z2m-switch", {RELAY: 1}),
        ("z2m-sensor", {Quantity.TEMPERATURE: -4.5}),
        ("tasmota-ds18b20", {Quantity.TEMPERATURE: -4.5}),
    ],
)
async def test_everything_is_read_on_connecting(bench, profile, expected):
    lab = await bench(profile)
    assert lab.driver.quantities("it") == set(expected)
    assert {(r.quantity, r.value) for r in lab.readings if r.device == "it"} == set(
        expected.items()
    )
    assert lab.driver.has_timer("it") == (profile in TIMED)


@pytest.mark.parametrize(
    ("profile", "quantity", "value"),
    [
        *((plug, POWER, 80) for plug in TIMED),
        ("z2m-sensor", Quantity.TEMPERATURE, -4.5),
        ("mqtt-thermometer", Quantity.TEMPERATURE, -4.5),
        ("mqtt-meter", Quantity.FREQUENCY, 59.98),
        ("mqtt-signal", Quantity.REQUEST, 500),
    ],
)
async def test_devices_report_periodically(bench, profile, quantity, value):
    lab = await bench(profile, speed=500, period_s=10)
    await until(lambda: len(lab.values(quantity)) >= 4)
    assert set(lab.values(quantity)) == {value}


@pytest.mark.parametrize("profile", TIMED + UNTIMED)
async def test_a_command_returns_with_the_relay_moved_and_read(bench, profile):
    lab = await bench(profile)
    for _ in range(2):
        await lab.driver.switch_off("it", 180)
        assert (lab.terminals.is_on("it"), lab.values(RELAY)[-1]) == (False, 0)
    await lab.driver.switch_on("it")
    assert lab.values(RELAY)[-1] == 1
    assert lab.terminals.switches == [("it", False), ("it", True)]


@pytest.mark.parametrize("profile", TIMED)
async def test_the_timer_gives_power_back_while_the_broker_is_dead(bench, profile):
    lab = await bench(profile)
    await lab.driver.switch_off("it", 3600)
    await lab.driver.switch_off("it", 1.9 if profile != "tasmota" else 0.5)
    lab.emulator.broker.kill()
    assert not lab.terminals.is_on("it")
    await until(lambda: lab.terminals.is_on("it"))


@pytest.mark.parametrize("profile", TIMED)
async def test_on_leaves_no_timer_that_takes_power_away(bench, profile):
    lab = await bench(profile, speed=10_000)
    await lab.driver.switch_off("it", 20_000)
    await lab.driver.switch_on("it")
    await lab.driver.clock.sleep(20_100)
    assert lab.terminals.switches == [("it", False), ("it", True)]


@pytest.mark.parametrize("profile", TIMED)
async def test_a_lease_below_the_timers_step_is_refused(bench, profile):
    lab = await bench(profile)
    with pytest.raises(DeviceError, match="cannot be as short"):
        await lab.driver.switch_off("it", 0.01)
    assert lab.terminals.switches == []


@pytest.mark.parametrize("profile", TIMED)
@pytest.mark.parametrize("renewal", [False, True])
async def test_power_stays_or_returns_if_the_timer_cannot_be_set(bench, profile, renewal):
    lab = await bench(profile, timeout_s=0.5)
    if renewal:
        lab.node.press(on=False)
        await until(lambda: lab.values(RELAY)[-1] == 0)
    lab.node.timer_works = False
    with pytest.raises(DeviceError, match=r"(?i)time"):
        await lab.driver.switch_off("it", 180)
    await until(lambda: lab.terminals.is_on("it"))


@pytest.mark.parametrize("profile", [*TIMED, "z2m-plug"])
async def test_a_stuck_relay_is_never_confirmed_or_read_as_off(bench, profile):
    lab = await bench(profile, timeout_s=0.2)
    lab.node.stuck = True
    with pytest.raises(DeviceError):
        await lab.driver.switch_off("it", 180)
    assert set(lab.values(RELAY)) == {1}


async def test_zigbee2mqtt_is_confirmed_without_its_echo(bench):
    lab = await bench("z2m-tuya-plug")
    lab.node.optimistic = False
    await lab.driver.switch_off("it", 180)
    assert lab.terminals.switches == [("it", False)]


@pytest.mark.parametrize("hears_its_commands", [True, False])
async def test_a_late_echo_confirms_nothing(bench, hears_its_commands):
    lab = await bench("z2m-plug", timeout_s=60)
    lab.node.optimistic, lab.node.stuck = False, True
    if not hears_its_commands:  # as when the broker's access list lets it only write there
        del lab.driver._routes[f"{lab.node.topic}/set"]
    command = asyncio.create_task(lab.driver.switch_off("it", 180))
    await until(lambda: "off" in lab.node.received)
    await lab.settle()
    lab.emulator.publish(lab.node.topic, '{"state":"OFF"}')
    await lab.settle()
    assert not command.done()
    assert set(lab.values(RELAY)) == {1}
    command.cancel()
    await asyncio.wait([command])


async def test_a_lost_renewal_does_not_close_the_relay(bench):
    lab = await bench("tasmota")
    await lab.driver.switch_off("it", 180)
    lab.emulator.broker.freeze()
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(lab.driver.switch_off("it", 180), 0.05)
    lab.emulator.broker.freeze(False)
    await lab.settle()
    assert lab.terminals.switches == [("it", False)]


async def test_only_plugs_are_switched(bench):
    lab = await bench("z2m-sensor")
    with pytest.raises(DeviceError, match="cannot be switched"):
        await lab.driver.switch_off("it", 180)
