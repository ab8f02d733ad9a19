"""Messages handed straight to the driver, so that very many can be tried."""

import json
import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coldloop.devices import Address, Device, Quantity, Role
from coldloop_drivers.mqtt.driver import MqttDriver
from coldloop_drivers.mqtt.payload import MAX_BYTES
from coldloop_drivers.mqtt.profile import PROFILES, MqttProfile
from coldloop_drivers.profiles import bundled_profiles, load_profile

WORDS = (
    "state power voltage current temperature countdown ENERGY Power Voltage Current POWER POWER1 "
    "StatusSNS DS18B20 Temperature result params switch:0 output apower id config advanced "
    "cache_state request_w frequency_hz power_w temperature_c ON OFF "
    "TempUnit F coldloop_counts activePower friendly_name definition exposes access endpoints "
    "PowerOnState Command errors source error code ANALOG transaction SetOption42"
)
words = st.sampled_from(WORDS.split())
documents = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | words,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=8),
)
payloads = st.binary() | documents.map(lambda document: json.dumps(document).encode())


class StillClock:
    speed = 1.0

    def now(self):
        return 0.0


def driver_for(*devices):
    """Devices are pairs of profile and query."""
    readings = []
    entries = [
        Device(
            f"{profile}-{number}",
            Role(load_profile(MqttProfile, PROFILES, profile).roles[0]),
            Address.parse(f"mqtt://127.0.0.1?{query}"),
            profile,
            10,
        )
        for number, (profile, query) in enumerate(devices)
    ]
    return MqttDriver(entries, StillClock(), readings.append, Path()), readings


@pytest.mark.slow
@given(st.lists(st.tuples(payloads, st.booleans()), max_size=4))
def test_any_payload_on_any_topic_gives_numbers_or_gaps(messages):
    driver, readings = driver_for(*((p, f"topic=lab/{p}") for p in bundled_profiles(PROFILES)))
    leaves = ["SENSOR", "STATUS10", "RESULT", "STATE", "POWER", "LWT", "COMMAND", "WARNING"]
    topics = dict.fromkeys(route.replace("+", leaf) for route in driver._routes for leaf in leaves)
    for payload, retained in messages:
        for topic in topics:
            driver._receive(topic, payload, retained)
    assert all(r.note if r.value is None else math.isfinite(r.value) for r in readings)


@pytest.mark.parametrize(
    ("payload", "value", "note"),
    [
        (b" 1200\r\n", 1200, ""),
        (b'\xef\xbb\xbf{"request_w": 1.5e3}', 1500, ""),
        (b"1" + b" " * MAX_BYTES, None, "larger than"),
        (b"[" * 5000 + b"]" * 5000, None, "too many arrays"),
        (b"9" * 5000, None, "not a number"),
        (b"NaN", None, "not a number"),
        (b'"1200"', None, "neither"),
        (b'{"request": 1200}', None, "request_w"),
        (b"1,200", None, "not JSON"),
        (b"\xff\xfe", None, "not JSON"),
    ],
    ids=lambda item: str(item)[:20],
)
def test_a_request(payload, value, note):
    driver, readings = driver_for(("mqtt-signal", "topic=grid"))
    driver._receive("grid", payload, False)
    [reading] = readings
    assert reading.value == value
    assert note in reading.note


def test_each_tasmota_channel_gets_its_own_values():
    driver, readings = driver_for(*(("tasmota", f"topic=duo&channel={n}") for n in (1, 2, 3)))
    energy = {"Power": [60, 90], "Voltage": 230, "Current": [0.3, 0.5]}
    driver._receive("tele/duo/SENSOR", json.dumps({"ENERGY": energy}).encode(), False)
    driver._receive("stat/duo/RESULT", b'{"POWER2":"OFF"}', False)
    assert [reading[1:4] for reading in readings] == [
        ("tasmota-0", Quantity.POWER, 60),
        ("tasmota-1", Quantity.POWER, 90),
        ("tasmota-2", Quantity.POWER, None),
        ("tasmota-1", Quantity.RELAY, 0),
    ]


def test_a_tasmota_full_topic_may_put_the_prefix_last():
    driver, readings = driver_for(("tasmota", "topic=lab/fridge/{prefix}"))
    driver._receive("lab/fridge/tele/SENSOR", b'{"ENERGY":{"Power":60}}', False)
    assert [reading.value for reading in readings] == [60]


def test_a_bridge_that_has_not_shown_its_settings_is_not_trusted_with_repeats():
    driver, readings = driver_for(("z2m-sensor", "topic=zigbee2mqtt/probe"))
    for temperature_c in (4, 4, 5):
        driver._receive("zigbee2mqtt/probe", b'{"temperature":%d}' % temperature_c, False)
    assert [reading.value for reading in readings] == [4, 5]
