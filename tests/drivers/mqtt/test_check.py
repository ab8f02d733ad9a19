"""What `coldloop check` says of emulated devices that are set up in one way or another."""

import asyncio

import pytest

from coldloop.devices import Clock, EmulatedDevice, Quantity, Role
from coldloop_drivers.mqtt.emulator import MqttEmulator
from tests.drivers.mqtt.virtual_broker import PORT
from tests.drivers.support import Terminals
from tests.drivers.virtual_time import JumpingLoop


class Fridge(Terminals):
    def measure(self, name, quantity):
        if quantity is Quantity.POWER and not self.is_on(name):
            return 0.0
        return super().measure(name, quantity)


@pytest.fixture
def check(cli, tmp_path, monkeypatch):
    """Gives a function that checks a fridge's plug or thermometer, and returns its problems."""

    def run(profile, settings, *arguments, status=1, prepare=lambda emulator: None):
        role = Role.THERMOMETER if profile in ("tasmota-ds18b20", "z2m-sensor") else Role.PLUG
        profiles = {Role.PLUG: "shelly", role: profile}
        devices = [EmulatedDevice(str(one), one, name, 10) for one, name in profiles.items()]
        terminals = Fridge()
        terminals.values = {("plug", Quantity.POWER): 80.0, (role, Quantity.TEMPERATURE): 4.0}

        async def serve():
            emulator = MqttEmulator("mqtt", devices, terminals, Clock(), tmp_path)
            vars(emulator.nodes[role]).update(settings)
            return emulator

        async def beside_the_emulator(work):
            async with emulator.serve():
                prepare(emulator)
                return await work

        with asyncio.Runner(loop_factory=JumpingLoop) as runner:
            emulator = runner.run(serve())
            site = '[[fridge]]\nname = "a"\nrestart_delay_s = 0\n'
            for one, name in profiles.items():
                address = f"mqtt://127.0.0.1:{PORT}?topic={emulator.nodes[one].topic}"
                site += f'{one} = {{ address = "{address}", profile = "{name}" }}\n'
            (tmp_path / "site.toml").write_text(site + '[bench]\naccept_no_timer = ["a"]\n')
            monkeypatch.setattr(asyncio, "run", lambda work: runner.run(beside_the_emulator(work)))
            report = cli("check", "site.toml", "--json", *arguments, status=status).json
        [entry] = [one for one in report["devices"] if one["name"] == f"a.{role}"]
        return entry["problems"]

    return run


def zigbee(**settings):
    return {"settings": settings}


@pytest.mark.parametrize(
    ("profile", "settings"),
    [
        ("z2m-plug", zigbee(power_outage_memory=True, auto_off=False, overload_protection=2300)),
        ("z2m-plug", zigbee(overload_protection={"enable_min_power": "DISABLE"})),
        ("tasmota", {"state_texts": ("0", "1")}),
        ("tasmota", {"state_texts": ("off", "on"), "answers_by_command": True}),
        ("tasmota", {"power_on_state": 5, "pulse_time": 300}),
        ("tasmota-ds18b20", {}),
        ("shelly", {}),
    ],
)
def test_what_passes(check, profile, settings):
    assert check(profile, settings, status=0) == []


@pytest.mark.parametrize(
    ("profile", "settings", "words"),
    [
        ("z2m-plug", zigbee(auto_off=True), ["20 min under 2 W", "turn auto_off off"]),
        ("z2m-plug", zigbee(interlock="ON"), ["turn interlock off"]),
        ("z2m-plug", zigbee(countdown_to_turn_off=11), ["ends each ON"]),
        ("z2m-plug", zigbee(overload_protection={"enable_min_power": "ENABLE"}), ["minimum"]),
        ("z2m-plug", zigbee(power_outage_memory=False), ["set power_outage_memory to true"]),
        ("z2m-plug", {"has_twin": True}, ["two bridges", "base_topic"]),
        ("tasmota", {"has_twin": True}, ["two devices", "its own Topic"]),
        ("tasmota-ds18b20", {"has_twin": True}, ["two devices"]),
        ("shelly", {"has_twin": True}, ["two devices", "its own MQTT prefix"]),
        ("shelly", {"is_cover": True}, ["no switch 0", "interlocks"]),
        ("shelly", {"scheduled_off": True}, ["disable that schedule"]),
        ("tasmota", {"scheduled_off": True}, ["Timer1", "set Timers 0"]),
        ("tasmota", {"max_energy_wh": 900}, ["set MaxEnergy 0"]),
        ("tasmota", {"state_texts": ("Aus", "An")}, ["set StateText1 OFF and StateText2 ON"]),
        ("tasmota", {"pulse_time": 200}, ["each ON after 100 s", "set PulseTime1 0"]),
        (
            "tasmota",
            {"power_on_state": 5, "pulse_time": 200},
            ["each OFF after 100 s", "set PulseTime1 300"],
        ),
        (
            "tasmota",
            {"power_on_state": 5, "pulse_time": 64900},
            ["(18 h) after a power cut", "set PulseTime1 300"],
        ),
        (
            "tasmota-ds18b20",
            {"probes": 2},
            ["'DS18B20-2.Temperature'", "key = 'DS18B20-1.Temperature'"],
        ),
    ],
)
def test_what_fails_with_its_cause_and_remedy(check, profile, settings, words):
    [problem] = check(profile, settings)
    assert [word for word in words if word not in problem] == []


@pytest.mark.parametrize("state_texts", [("OFF", "ON"), ("0", "1")])
def test_an_interlock_fails(check, state_texts):
    def interlock(emulator):
        emulator.nodes["plug"].interlocked_with = object()

    [problem] = check("tasmota", {"state_texts": state_texts}, prepare=interlock)
    assert "set Interlock 0" in problem


@pytest.mark.parametrize("profile", ["shelly", "z2m-plug"])
def test_a_trip_is_named(check, profile):
    def trip(emulator):
        emulator.backing.switch("plug", False)
        emulator.relay_opened("plug", "overload")

    [problem] = check(profile, {}, prepare=trip)
    assert "tripped (overload" in problem


def test_state_texts_0_and_1_confirm_commands(check):
    assert check("tasmota", {"state_texts": ("0", "1")}, "--arm", status=0) == []


def test_a_pulse_time_that_only_a_longer_lease_outlasts(check):
    settings = {"power_on_state": 5, "pulse_time": 300}
    [problem] = check("tasmota", settings, "--arm", "--set", "guard.lease_s=300")
    assert "set PulseTime1 420" in problem
