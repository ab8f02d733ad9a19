"""What devices have been seen to send ends in the right value or a marked gap."""

import pytest

from coldloop_drivers.profiles import bundled_profiles
from coldloop_drivers.zigbee import ids, profile, zcl
from coldloop_drivers.zigbee.ids import Cluster, General
from tests.drivers.support import until
from tests.drivers.zigbee.bench import POWER, RELAY, TEMPERATURE, describe

PROFILES = list(bundled_profiles(profile.FOLDER))
BOUND = {Cluster.ON_OFF, Cluster.ALARMS, Cluster.ELECTRICAL}


def is_read(frame):
    return frame.endpoint and frame.data[0] == 0 and frame.data[2] == General.READ


async def test_every_profile_is_read_at_once_with_an_empty_database(bench, scheme):
    lab = await bench(scheme, **{name: name for name in PROFILES}).start()
    expected = {POWER: 80.0, RELAY: 1.0, TEMPERATURE: 4.5}
    assert {(r.device, r.quantity, r.value) for r in lab.readings} == {
        (name, quantity, expected[quantity])
        for name in PROFILES
        for quantity in lab.driver.quantities(name)
    }
    assert {name for name in PROFILES if lab.driver.has_timer(name)} == {
        "develco-plug",
        "tuya-ts011f",
    }


async def test_devices_are_bound_and_then_report_unasked(bench):
    lab = bench(period_s=10, plug="develco-plug", sensor="develco-sensor", aqara="aqara-sensor")
    reported = set()
    for name, node in lab.nodes.items():
        node.loses = lambda f, name=name: (
            f.endpoint and f.data[2] == General.REPORT and reported.add((name, *f[1:3]))
        )
    await lab.start()
    await until(lambda: len(reported) == 4)
    assert reported == {
        ("plug", 2, 6),
        ("plug", 2, 0xB04),
        ("sensor", 38, 0x402),
        ("aqara", 1, 0x402),
    }
    assert all(frame.endpoint != 1 for frame in lab.nodes["plug"].received)
    assert not any(frame[1:3] == (0, 0x21) for frame in lab.nodes["aqara"].received)


async def test_a_steady_report_needs_no_question_and_a_jump_is_checked(bench):
    lab = await bench(plug="develco-plug").start()
    plug = lab.nodes["plug"]
    await until(lambda: Cluster.ELECTRICAL in plug.bound)
    for power_w, questions in ((84.0, 0), (700.0, 1), (0.0, 1), (0.0, 0), (80.0, 1)):
        plug.received.clear()
        lab.terminals.values["plug", POWER] = power_w
        plug.report(ids.POWER)
        await lab.shows("plug", POWER, power_w)
        assert (
            sum(f.cluster == Cluster.ELECTRICAL and is_read(f) for f in plug.received) == questions
        )
    assert lab.values("plug", POWER) == [80, 84, 700, 0, 0, 80]


@pytest.mark.parametrize(
    ("counts", "why"),
    [
        pytest.param((-32768, 65535, 65535), "invalid", id="invalid markers"),
        pytest.param((184, 23000, 8000), "does not fit", id="ten times low above 1 kW"),
        pytest.param((0, 23000, 500), "does not fit", id="no power with current flowing"),
        pytest.param((0, 0, 0), "0 V", id="no voltage"),
        pytest.param((800, 2300, 50000), "no mains voltage", id="23 V"),
        pytest.param((-900, 23000, 500), "outside", id="negative"),
    ],
)
async def test_implausible_power_is_a_gap_whether_or_not_it_comes_alone(bench, counts, why):
    lab = await bench(plug="develco-plug").start()
    plug, measured = lab.nodes["plug"], (ids.POWER, ids.VOLTAGE, ids.CURRENT)
    sound = dict(plug.attributes)
    plug.attributes |= dict(zip(measured, counts, strict=True))
    for report in (measured[:1], measured, measured[:1]):
        plug.report(*report)
        assert why in (await lab.shows("plug", POWER, None)).note
    plug.attributes |= sound
    plug.report(ids.POWER)
    await lab.shows("plug", POWER, 80.0)
    assert lab.values("plug", POWER) == [80, None, None, None, 80]


async def test_scale_factors_are_used_and_useless_ones_give_gaps(bench):
    names = ("tenths", "thousandfold", "zero", "unreadable", "invalid")
    lab = bench(**dict.fromkeys(names, "zcl-plug"))
    multiplier, divisor = ids.FACTORS[ids.POWER]
    lab.nodes["tenths"].attributes |= {ids.POWER: 805, divisor: 10}
    lab.nodes["thousandfold"].attributes |= {ids.POWER: 110, divisor: 1000}  # 0.11 W
    lab.nodes["zero"].attributes |= {multiplier: 0, divisor: 0}
    lab.nodes["invalid"].attributes |= {multiplier: None}
    del lab.nodes["unreadable"].attributes[multiplier], lab.nodes["unreadable"].attributes[divisor]
    await lab.start()
    assert [lab.values(name, POWER) for name in names] == [[80.5], [None], [None], [None], [None]]
    assert "step_w" in lab.readings.of("zero", POWER)[0].note


def factors(volts, amperes, watts):
    """A plug's multipliers of 1 with these divisors. None leaves a pair out."""
    divisors = {ids.VOLTAGE: volts, ids.CURRENT: amperes, ids.POWER: watts}
    return {
        factor: value
        for attribute, divisor in divisors.items()
        if divisor is not None
        for factor, value in zip(ids.FACTORS[attribute], (1, divisor), strict=True)
    }


async def test_a_tuya_plugs_own_divisors_are_used_only_where_they_are_right(bench):
    tenths = {ids.POWER: 1039, ids.VOLTAGE: 2349, ids.CURRENT: 610}
    units = {ids.POWER: 104, ids.VOLTAGE: 235, ids.CURRENT: 610}
    cases = {
        "nous a7z": (tenths | factors(10, None, 10), 103.9),
        "a7z with a wrong divisor of current": (tenths | factors(10, 1, 10), 103.9),
        "current in hundredths": (tenths | {ids.CURRENT: 61} | factors(10, 100, 10), 103.9),
        "power alone in tenths": (units | {ids.POWER: 1039} | factors(1, 1000, 10), 103.9),
        "tenths and no divisors": (tenths, None),
        "no divisors": (units, 104),
        "zero divisors": (units | factors(0, 0, 0), 104),
        "divisors of one": (units | factors(1, 1, 1), 104),
        "wrong divisors": (units | factors(10, 100, 10), 104),
        "small load": (units | {ids.POWER: 30, ids.CURRENT: 150} | factors(1, 1000, 10), 30),
    }
    lab = bench(**dict.fromkeys(cases, "tuya-ts011f"))
    for name, (attributes, _) in cases.items():
        lab.nodes[name].attributes |= attributes
    await lab.start()
    assert {name: lab.values(name, POWER)[0] for name in cases} == {
        name: power_w for name, (_, power_w) in cases.items()
    }
    assert "no mains voltage" in lab.readings.of("tenths and no divisors", POWER)[0].note


async def test_a_tuya_plug_that_ignores_the_question_for_its_divisors_is_read(bench):
    lab = bench(plug="tuya-ts011f")
    asked = zcl.read_body(factor.id for factor in ids.FACTORS[ids.POWER])
    lab.nodes["plug"].ignores = lambda frame: asked in frame.data
    await lab.start(settle=False)
    await until(lambda: 80 in lab.values("plug", POWER))


async def test_a_plug_that_starts_idle_is_scaled_by_its_first_load(bench):
    lab = bench(plug="tuya-ts011f")
    plug = lab.nodes["plug"]
    plug.set_relay(False)
    plug.attributes |= {ids.POWER: 0, ids.VOLTAGE: 0, ids.CURRENT: 0} | factors(10, 1000, 10)
    await lab.start()
    await lab.driver.switch_on("plug")
    for counts in (1039, 1050):
        plug.attributes |= {ids.POWER: counts, ids.VOLTAGE: 2349, ids.CURRENT: 610}
        plug.report(ids.POWER)
        await lab.readings.next("plug", POWER)
    assert lab.values("plug", POWER)[-2:] == [103.9, 105]


async def test_a_profile_replaces_useless_scale_factors(bench, tmp_path):
    own = tmp_path / "own.toml"
    own.write_text('description = "x"\nroles = ["plug"]\n[power]\nstep_w = 0.1\n')
    lab = bench(plug="zcl-plug")
    lab.nodes["plug"].attributes |= dict.fromkeys(ids.FACTORS[ids.POWER], 0) | {ids.POWER: 801}
    await lab.start(plug=str(own))
    assert lab.values("plug", POWER) == [80.1]
    assert lab.driver.resolution("plug", POWER) == 0.1


async def test_demand_serves_only_where_electrical_measurement_is_missing(bench):
    lab = bench(both="develco-plug", demand="zcl-plug", neither="aqara-plug")
    for name, missing in (("demand", {0x0B04}), ("neither", {0x0B04, 0x0702})):
        node = lab.nodes[name]
        node.attributes = {a: v for a, v in node.attributes.items() if a.cluster not in missing}
    await lab.start()
    for name in ("both", "demand"):
        lab.nodes[name].attributes[ids.DEMAND] = -8388608
        lab.nodes[name].report(ids.DEMAND)
    await lab.shows("demand", POWER, None)
    assert [lab.values(name, POWER) for name in lab.nodes] == [[80], [80, None], [None]]


async def test_a_false_zero_is_a_gap_and_a_lasting_one_is_believed(bench):
    lab = await bench(plug="tuya-ts011f").start()
    for power_w, shown in ((0.0, None), (80.0, 80), (0.0, None)):
        lab.terminals.values["plug", POWER] = power_w
        lab.nodes["plug"].report(ids.POWER)
        await lab.shows("plug", POWER, shown)
    await lab.clock.sleep(6.1)
    lab.nodes["plug"].report(ids.POWER)
    await lab.shows("plug", POWER, 0)
    assert lab.values("plug", POWER) == [80, None, 80, None, 0]


async def test_plugs_that_never_report_are_polled(bench):
    lab = bench(period_s=10, mute="tuya-ts011f", refusing="tuya-ts011f")
    lab.nodes["mute"].reports = False
    lab.nodes["refusing"].refuses[General.CONFIGURE] = 0x8D  # INVALID_DATA_TYPE
    await lab.start()
    for name, plug in lab.nodes.items():
        greeting = bytes.fromhex("0400 0000 0100 0500 0700 feff")
        assert any(frame.data[3:] == greeting for frame in plug.received)
        lab.terminals.values[name, POWER] = 95.0
        await lab.shows(name, POWER, 95)
        assert set(lab.values(name, POWER)) == {80, 95}


async def test_a_plug_that_switches_itself_off_in_silence_is_noticed(bench):
    lab = await bench(plug="tuya-ts011f").start()
    plug = lab.nodes["plug"]
    plug.attributes[ids.VOLTAGE] = 0
    plug.report(ids.POWER, ids.VOLTAGE, ids.CURRENT)
    await lab.shows("plug", POWER, None)
    plug.reports = False
    plug.set_relay(False)
    lab.terminals.values["plug", POWER] = 0.0
    plug.report(ids.POWER)
    await lab.shows("plug", RELAY, 0)


async def test_after_a_power_cut_a_plug_is_read_and_set_up_again(bench):
    lab = await bench(bare="develco-plug", zcl="zcl-plug", tuya="tuya-ts011f").start()
    for name, written in (("zcl", "03403001"), ("tuya", "02803001")):
        frames = lab.nodes[name].received
        await until(lambda f=frames, w=written: any(x.data[3:].hex() == w for x in f))
        lab.nodes[name].power_cut()
        assert lab.terminals.is_on(name)
    bare = lab.nodes["bare"]
    bare.bound.clear()
    bare.power_cut()
    await lab.shows("bare", RELAY, 0)
    await until(lambda: bare.bound == BOUND)


async def test_a_plug_that_restarts_during_its_set_up_is_set_up_in_full(bench):
    lab = bench(plug="zcl-plug")
    plug, cuts = lab.nodes["plug"], []

    def restart_at_the_last_frame(frame):
        if describe(frame) == "write" and not cuts:
            cuts.append(frame)
            plug.bound.clear()
            plug.power_cut()
        return False

    plug.ignores = restart_at_the_last_frame
    await lab.start(settle=False)
    await until(lambda: cuts and plug.bound == BOUND)


async def test_temperatures_as_sensors_have_sent_them(bench):
    lab = await bench(aqara="aqara-sensor").start()
    for payload, temperature_c in (
        ("18 0d 0a 00 00 29 f0 d8", None),  # -100 °C
        ("18 0e 0a 00 00 29 00 80", None),  # the invalid marker
        ("18 0f 0a 00 00 29 d7 ff", -0.41),
        ("18 10 0a 00 00 21 d7 ff", None),  # the same, called unsigned
        ("18 11 0a 00 00 23 d7 ff 00 00", None),
        ("18 12 0a 00 00 39 00 00 90 40", None),  # a float
        ("08 13 0a 00 00 29 f8 f8", -18.0),
    ):
        lab.nodes["aqara"].send(1, 0x0402, bytes.fromhex(payload))
        assert (await lab.readings.next("aqara", TEMPERATURE)).value == temperature_c
    receipt = bytes.fromhex("13 0b 0a 00")
    await until(lambda: any(frame.data[1:] == receipt for frame in lab.nodes["aqara"].received))


async def test_what_only_looks_like_a_fresh_temperature_is_passed_over(bench):
    lab = await bench(sensor="develco-sensor").start()
    for endpoint, payload in (
        (38, "18 01 0a 00 00 29 f4 01"),
        (38, "18 01 0a 00 00 29 f4 01"),  # the radio's repeat
        (38, "1c 15 10 02 0a 00 00 29 11 01"),  # the maker's own attribute 0
        (38, "18 03 01 00 00 00 29 22 01"),  # an answer that nobody waits for any more
        (38, "18 04 0a 00 00 29 33"),  # cut short
        (38, "18 05 0a 01 00 29 44 01"),  # the lowest that it can measure
        (39, "18 06 0a 00 00 29 55 01"),  # another endpoint
        (38, "18 07 0a 00 00 29 58 02"),
    ):
        lab.nodes["sensor"].send(endpoint, 0x0402, bytes.fromhex(payload))
    await lab.shows("sensor", TEMPERATURE, 6)
    assert lab.values("sensor", TEMPERATURE) == [4.5, 5, 6]


async def test_a_sensor_that_never_listens_is_still_heard(bench):
    lab = bench(period_s=5, aqara="aqara-sensor")
    lab.nodes["aqara"].ignores = lambda frame: True
    await lab.start()
    assert lab.values("aqara", TEMPERATURE)[0] == 4.5


async def test_a_silent_device_gives_gaps_and_leaves_the_others_alone(bench):
    lab = await bench(period_s=10, plug="zcl-plug", dead="zcl-sensor", deaf="zcl-sensor").start()
    lab.nodes["dead"].reachable = False
    lab.nodes["deaf"].loses = lambda frame: True
    assert "unreachable" in (await lab.shows("dead", TEMPERATURE, None)).note
    assert "no answer" in (await lab.shows("deaf", TEMPERATURE, None)).note
    await lab.shows("plug", POWER, 80)
    lab.terminals.values["dead", TEMPERATURE] = 7.0
    lab.nodes["dead"].reachable = True
    await lab.shows("dead", TEMPERATURE, 7)
    assert not lab.failures


async def test_an_answer_without_the_value_is_a_gap(bench):
    lab = bench(plug="zcl-plug")
    del lab.nodes["plug"].attributes[ids.POWER]
    await lab.start()
    assert lab.values("plug", POWER) == [None]
