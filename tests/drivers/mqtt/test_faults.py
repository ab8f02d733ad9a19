"""Faults that users of real devices have reported. Each ends in the right value or a gap."""

import asyncio
import json

import pytest

from coldloop.devices import Quantity
from coldloop.errors import DeviceError
from coldloop_drivers.mqtt import connection
from coldloop_drivers.mqtt.device import MAX_MESSAGES_PER_S
from tests.drivers.support import until

POWER, RELAY, TEMPERATURE = Quantity.POWER, Quantity.RELAY, Quantity.TEMPERATURE
PLUGS = ["tasmota", "shelly", "z2m-tuya-plug"]


def values(readings):
    assert all(bool(reading.note) == (reading.value is None) for reading in readings)
    return [reading.value for reading in readings]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        pytest.param({"power": -8388608}, [None], id="invalid demand"),
        pytest.param({"power": -32768, "voltage": 655.35, "current": 65.535}, [None], id="invalid"),
        pytest.param({"power": 0.11, "voltage": 230, "current": 0.6}, [None], id="far too low"),
        pytest.param({"power": 184, "voltage": 230, "current": 8}, [None], id="ten times low"),
        pytest.param({"power": 0, "voltage": 230, "current": 0.4}, [None], id="zero with current"),
        pytest.param({"power": 1039, "voltage": 2349, "current": 0.6}, [None], id="not mains"),
        pytest.param({"power": 0, "voltage": 0, "current": 0}, [0], id="measured behind the relay"),
        pytest.param({"power": None}, [None], id="useless scale factors"),
        pytest.param({"power": float("nan")}, [None], id="zero over zero"),
        pytest.param({"power": True}, [None], id="not a number"),
        pytest.param({"linkquality": 90}, [], id="missing"),
        pytest.param({"power": 71, "voltage": 230, "current": 0.45}, [71], id="sound"),
    ],
)
async def test_a_plugs_power(bench, message, expected):
    lab = await bench("z2m-plug")
    assert values(await lab.hear(POWER, json.dumps(message))) == expected


async def test_a_voltage_that_is_not_mains_spoils_the_powers_that_come_alone_after_it(bench):
    lab = await bench("z2m-tuya-plug")
    sent = ['{"voltage":2349}', '{"power":1039}', '{"voltage":234.9}', '{"power":103.9}']
    heard = await lab.hear(POWER, *sent)
    assert values(heard) == [None, 103.9]
    assert "2349 V is no mains voltage" in heard[0].note


@pytest.mark.parametrize(
    ("profile", "topic", "payload"),
    [
        ("tasmota", "tele/{}/SENSOR", '{"ENERGY":{"Power":1039,"Voltage":2349,"Current":0.6}}'),
        ("shelly", "{}/status/switch:0", '{"apower":1039,"voltage":2349,"current":0.6}'),
    ],
)
async def test_a_voltage_that_is_not_mains_is_a_gap_in_each_dialect(bench, profile, topic, payload):
    lab = await bench(profile)
    assert values(await lab.hear(POWER, payload, topic=topic.format(lab.node.topic))) == [None]


async def test_a_plug_that_cannot_be_polled_with_get_is_read_each_period(bench):
    lab = await bench("z2m-tuya-plug", speed=200, period_s=10)
    await until(lambda: lab.values(POWER).count(80) >= 5)
    lab.terminals.values["it", POWER] = 0.0  # which the bridge holds back
    await until(lambda: lab.values(POWER).count(0) >= 3)


async def test_welded_contacts_show_though_the_bridge_assumes_no_power(bench):
    lab = await bench("z2m-tuya-plug", speed=100, period_s=10)
    lab.node.welded = True
    await lab.driver.switch_off("it", 40_000)
    lab.terminals.values["it", POWER] = 35.0
    await until(lambda: lab.values(POWER).count(35) >= 2)
    assert 0 not in lab.values(POWER)
    assert lab.values(RELAY)[-1] == 0


async def test_a_plug_that_answers_get_reads_0_w_while_off_though_it_once_gave_counts(bench):
    lab = await bench("z2m-plug")
    await lab.hear(POWER, '{"power":80}', '{"coldloop_counts":{"activePower":80}}')
    await lab.driver.switch_off("it", 180)
    assert values(await lab.hear(POWER, '{"power":0}')) == [0]


async def test_counts_that_follow_no_measurement_are_no_reading(bench):
    lab = await bench("z2m-tuya-plug")
    counts = '{"coldloop_counts":{"activePower":0}}'
    assert values(await lab.hear(POWER, '{"power":80}', '{"state":"ON"}', counts)) == [80]


async def test_a_plug_that_does_not_report_the_end_of_its_timer_is_asked(bench):
    lab = await bench("z2m-tuya-plug", speed=100, period_s=10)
    lab.node.reports = False
    await lab.driver.switch_off("it", 40_000)
    lab.driver._endpoints["it"].polls[RELAY].period_s = 1e6
    await lab.driver.clock.sleep(70)
    lab.node.press(on=True)
    await until(lambda: lab.values(RELAY)[-1] == 1)


@pytest.mark.parametrize("sends_json", [True, False])
async def test_tasmota_is_confirmed_when_it_answers_under_the_commands_name(bench, sends_json):
    lab = await bench("tasmota", connect=False, timeout_s=3)
    lab.node.answers_by_command = True
    if not sends_json:
        lab.node._answer = lambda command, answer: None
    await lab.connect()
    await lab.driver.switch_off("it", 180)
    await lab.driver.switch_on("it")
    assert lab.terminals.switches == [("it", False), ("it", True)]


async def test_tasmotas_second_answer_does_not_confirm_the_next_command(bench):
    lab = await bench("tasmota", timeout_s=1)
    lab.node.silent = True
    command = asyncio.create_task(lab.driver.switch_off("it", 180))
    lab.emulator.publish(f"stat/{lab.node.topic}/POWER", "OFF")
    with pytest.raises(DeviceError, match="did not confirm"):
        await command


@pytest.mark.parametrize(
    ("sensors", "expected"),
    [
        ({"DS18B20": {"Temperature": 11.0}, "TempUnit": "F"}, -11.67),
        ({"DS18B20": {"Temperature": 77.0}, "TempUnit": "F"}, 25),
        ({"DS18B20": {"Temperature": 185.0}, "TempUnit": "F"}, None),
        ({"DS18B20": {"Temperature": 11.0}, "TempUnit": "C"}, 11),
        ({"DS18B20": {"Temperature": 11.0}, "TempUnit": "K"}, None),
    ],
)
async def test_tasmotas_unit_of_temperature_counts(bench, sensors, expected):
    lab = await bench("tasmota-ds18b20")
    for leaf, message in (
        ("tele/{}/SENSOR", sensors),
        ("stat/{}/STATUS10", {"StatusSNS": sensors}),
    ):
        heard = await lab.hear(TEMPERATURE, json.dumps(message), topic=leaf.format(lab.node.topic))
        assert values(heard) == [expected]


async def test_a_passing_zero_is_a_gap_and_a_lasting_one_is_believed(bench):
    lab = await bench("z2m-tuya-plug", speed=100)
    heard = await lab.hear(POWER, '{"power":80}', '{"power":0}', '{"power":80}', '{"power":0}')
    assert values(heard) == [80, None, 80, None]
    await lab.driver.clock.sleep(7)
    assert values(await lab.hear(POWER, '{"power":0}')) == [0]


async def test_impossible_temperatures_are_gaps(bench):
    lab = await bench("z2m-sensor")
    sent = [-100, 6549.5, 654.95, -327.68, -18.25]
    heard = await lab.hear(TEMPERATURE, *(json.dumps({"temperature": t}) for t in sent))
    assert values(heard) == [None, None, None, None, -18.25]


@pytest.mark.parametrize("profile", PLUGS)
async def test_a_plug_that_never_reports_is_polled_and_a_silent_one_is_a_gap(bench, profile):
    lab = await bench(profile, speed=500, period_s=10, timeout_s=0.1)
    lab.node.reports = False
    lab.terminals.values["it", POWER] = 95.0
    await until(lambda: lab.values(POWER).count(95) >= 3)
    lab.node.silent = True
    await lab.settle()
    assert (await lab.readings.next("it", POWER))[3:] == (None, "no answer")
    with pytest.raises(DeviceError, match="did not confirm ON"):
        await lab.driver.switch_on("it")
    assert lab.failures == []


@pytest.mark.parametrize("profile", PLUGS)
async def test_a_plug_that_switches_itself_off_is_read_as_off(bench, profile):
    lab = await bench(profile)
    lab.node.press(on=False)
    assert (await lab.readings.next("it", RELAY)).value == 0


@pytest.mark.parametrize("profile", PLUGS)
async def test_a_plug_that_comes_back_off_from_a_power_cut_is_read_as_off(bench, profile):
    lab = await bench(profile)
    lab.node.silent = True
    lab.node.announce(online=False)
    lab.node.press(on=False)
    assert (await lab.readings.next("it", RELAY))[3:] == (None, "the device is offline")
    with pytest.raises(DeviceError, match="offline"):
        await lab.driver.switch_off("it", 180)
    lab.node.silent = False
    lab.node.announce()
    assert (await lab.readings.next("it", RELAY)).value == 0


@pytest.mark.parametrize(
    ("profile", "topic", "payload"),
    [
        ("z2m-sensor", "{}", '{"temperature":3}'),
        ("z2m-plug", "{}", '{"state":"OFF","power":3}'),
        ("tasmota", "tele/{}/SENSOR", '{"ENERGY":{"Power":3}}'),
        ("tasmota", "stat/{}/POWER", "OFF"),
        ("shelly", "{}/status/switch:0", '{"output":false,"apower":3}'),
        ("mqtt-signal", "{}", "3"),
    ],
)
async def test_a_message_counts_live_and_not_retained(bench, profile, topic, payload):
    lab = await bench(profile, connect=False)
    topic = topic.format(lab.node.topic)
    lab.node.silent = True
    lab.emulator.publish(topic, payload, retain=True)
    await lab.connect()
    await lab.settle()
    assert [r for r in lab.readings if r.device == "it" and r.value is not None] == []
    lab.emulator.publish(topic, payload)
    await until(lambda: any(r.device == "it" and r.value in (0, 3) for r in lab.readings))


@pytest.mark.parametrize("seen_before", [True, False])
async def test_a_dead_sensor_does_not_look_fresh_after_the_bridge_restarts(bench, seen_before):
    lab = await bench("z2m-sensor", connect=seen_before)
    lab.emulator.restart_bridge(cache_state=True)
    lab.node.report()
    if seen_before:
        await lab.settle()
    lab.node.silent = True
    if not seen_before:
        await lab.connect()
    await lab.settle()
    lab.readings.clear()
    lab.emulator.restart_bridge(cache_state=True)
    await lab.settle()
    assert set(lab.values(TEMPERATURE)) == {None}
    assert "cache_state" in lab.readings.of("it", TEMPERATURE)[-1].note


async def test_with_the_cache_on_only_a_change_is_a_reading_and_off_is_refused(bench):
    lab = await bench("z2m-plug")
    lab.emulator.restart_bridge(cache_state=True)
    sent = [(80, 0.4), (80, 0.4), (0, 0.4), (0, 0)]
    messages = [json.dumps({"power": w, "voltage": 230, "current": a}) for w, a in sent]
    assert [v for v in values(await lab.hear(POWER, *messages)) if v is not None] == [0]
    with pytest.raises(DeviceError, match="cache_state"):
        await lab.driver.switch_off("it", 180)
    lab.node.press(on=False)
    await lab.driver.switch_on("it")
    assert lab.terminals.is_on("it")


async def test_the_echo_of_someone_elses_command_is_no_reading(bench):
    lab = await bench("z2m-plug")
    lab.node.stuck = True
    assert values(await lab.hear(RELAY, '{"state":"OFF"}', topic=f"{lab.node.topic}/set")) == [1]


@pytest.mark.parametrize(
    ("profile", "topic", "payload"),
    [
        ("z2m-plug", "{}/set", '{"state":"OFF"}'),
        ("tasmota", "cmnd/{}/Power", "OFF"),
        (
            "shelly",
            "{}/rpc",
            '{"id":1,"src":"x","method":"Switch.Set","params":{"id":0,"on":false}}',
        ),
    ],
)
async def test_a_retained_off_is_named_and_goes_with_the_next_command(
    bench, profile, topic, payload
):
    lab = await bench(profile, connect=False)
    topic = topic.format(lab.node.topic)
    lab.emulator.publish(topic, payload, retain=True)
    await until(lambda: not lab.terminals.is_on("it"))
    await lab.connect()
    await until(lambda: 0 in lab.values(RELAY))
    assert any(topic in reading.note for reading in lab.readings)
    await lab.driver.switch_on("it")
    await lab.emulator.reconnect()
    await lab.settle()
    assert lab.terminals.switches == [("it", False), ("it", True)]


@pytest.mark.parametrize("profile", PLUGS)
async def test_no_off_survives_a_broker_that_keeps_dying(bench, profile):
    lab = await bench(profile)
    for _ in range(2):
        lab.emulator.broker.freeze()
        command = asyncio.create_task(lab.driver.switch_off("it", 180))
        await asyncio.sleep(0.02)
        lab.emulator.broker.kill()
        with pytest.raises(DeviceError, match="broker"):
            await command
        with pytest.raises(DeviceError, match="not connected"):
            await lab.driver.switch_off("it", 180)
        assert lab.values(POWER)[-1] is lab.values(RELAY)[-1] is None
        await lab.emulator.broker.start()
        await until(lambda: (lab.values(POWER)[-1], lab.values(RELAY)[-1]) == (80, 1))
        await lab.settle()
    assert lab.terminals.switches == []


@pytest.mark.parametrize("profile", PLUGS)
async def test_an_off_held_up_in_a_frozen_broker_is_undone(bench, profile):
    lab = await bench(profile)
    lab.emulator.broker.freeze()
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(lab.driver.switch_off("it", 180), 0.05)
    lab.emulator.broker.freeze(False)
    await lab.settle()
    # Through Zigbee2MQTT a question comes first, so the OFF itself was never sent.
    undone = [] if profile == "z2m-tuya-plug" else [("it", False), ("it", True)]
    assert lab.terminals.switches == undone


async def test_a_frozen_broker_ends_the_run(bench, monkeypatch):
    lab = await bench("tasmota", connect=False)
    monkeypatch.setattr(connection, "KEEPALIVE_S", 1)
    await lab.connect()
    await until(lambda: lab.values(POWER))
    lab.emulator.broker.freeze()
    await until(lambda: lab.failures)
    assert lab.values(POWER)[-1] is None


async def test_a_flood_is_cut_off_and_marked(bench, monkeypatch):
    lab = await bench("mqtt-signal")
    monkeypatch.setattr("coldloop_drivers.mqtt.device.monotonic", lambda: 1.0)
    heard = await lab.hear(Quantity.REQUEST, *["7"] * (MAX_MESSAGES_PER_S + 50))
    assert values(heard) == [7] * MAX_MESSAGES_PER_S + [None]
