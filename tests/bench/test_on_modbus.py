"""`probe`, `check` and `release` through the Modbus driver, against its emulator."""

import asyncio
import contextlib

import pytest

from coldloop import plugins
from coldloop.devices import Clock, EmulatedDevice, Quantity, Role
from tests.bench.support import endpoint
from tests.drivers.virtual_time import JumpingLoop

METER = """
description = "A meter that counts in 0.01 Hz"
roles = ["meter"]
power = { address = 1, type = "s16" }
frequency = { address = 0, type = "u16", scale = 0.01 }
"""
ONLY_701 = """
description = "An inverter that measures and takes no set-point"
roles = ["meter"]
power = { address = 10, type = "s16", scale = -1, scale_factor = 116, models = [701] }
"""
BOARD = """
description = "A board of 16 relays"
roles = ["plug"]
relay = { channels = 16, timed_on = 0x200 }
"""


class Backing:
    """Compressors that draw 80 W whenever their relays let them, on a grid at 49.98 Hz."""

    def __init__(self):
        self.off, self.welded, self.stuck, self.interlocked = set(), False, False, False

    def measure(self, name, quantity):
        is_on = name[0] not in self.off
        power_w = 80.0 if is_on or self.welded else 0.0
        values = {Quantity.FREQUENCY: 49.98, Quantity.RELAY: is_on, Quantity.POWER: power_w}
        return float(values[quantity])

    def switch(self, name, on):
        if not on or self.stuck:
            self.off.add(name[0])
        elif self.interlocked:
            self.off = {"a", "b"} - {name[0]}
        else:
            self.off.discard(name[0])


@pytest.fixture
def backing():
    return Backing()


@pytest.fixture
def serve(backing, tmp_path, monkeypatch):
    """Gives a function that serves devices, each a role and a profile, on the commands' loop.

    It returns their addresses and their faults.
    """

    async def start(devices):
        entries = [EmulatedDevice(name, role, str(at), 1) for name, (role, at) in devices.items()]
        emulator = plugins.load("emulators", "modbus")(
            "modbus", entries, backing, Clock(), tmp_path
        )
        return await serving.enter_async_context(emulator.serve()), emulator.faults

    serving = contextlib.AsyncExitStack()
    with asyncio.Runner(loop_factory=JumpingLoop) as runner:
        monkeypatch.setattr(asyncio, "run", runner.run)
        yield lambda **devices: runner.run(start(devices))
        runner.run(serving.aclose())


@pytest.fixture
def on_a_board(serve, site):
    """Gives a function that puts fridges on one board, and returns the site file and its faults."""

    def build(names, profile="waveshare-relay"):
        meter = "eastron-sdm120"
        at, faults = serve(
            **dict.fromkeys(names, (Role.PLUG, profile)),
            **{f"{name}.meter": (Role.METER, meter) for name in names},
        )
        entries = [
            f'[[fridge]]\nname = "{name}"\n'
            + endpoint("plug", at[name], profile)
            + endpoint("power_meter", at[f"{name}.meter"], meter)
            for name in names
        ]
        return site("guard.min_on_s = 0\n", *entries), faults["a"]

    return build


def test_probe_fails_with_the_reason_when_a_profile_lacks_the_scale(serve, site, cli):
    right = site(METER, name="right.toml")
    wrong = site(METER.replace(", scale = 0.01", ""), name="wrong.toml")
    at, _ = serve(meter=(Role.METER, right))
    result = cli("probe", at["meter"], "--profile", wrong, "--timeout", 3, status=1)
    assert result.stdout == "power_w = 80\n"
    assert "no frequency_hz: " in result.stderr
    assert "4998" in result.stderr


def test_check_refuses_a_meter_whose_steps_are_too_coarse(world, cli):
    only_meter = ["--set", 'lab.wire.meter={scheme="modbus", profile="gavazzi-em340"}']
    (meter,) = cli("check", "syslab", "--json", *only_meter, status=1).json["devices"]
    assert "too coarse" in meter["problems"][0]


def test_check_fails_a_battery_with_no_model_704(serve, site, check):
    at, _ = serve(battery=(Role.METER, site(ONLY_701, name="inverter.toml")))
    found = check(site(endpoint("battery", at["battery"], "sunspec-704")), status=1)
    assert "704" in found["battery"]["problems"][0]


@pytest.mark.parametrize(("welded", "cut"), [(False, "proven"), (True, "failed")])
def test_a_fridge_on_a_relay_board_and_a_meter(on_a_board, backing, check, welded, cut):
    backing.welded = welded
    found = check(on_a_board("a")[0], "--arm", status=int(welded))
    assert (found["a.plug"]["cut"], backing.off) == (cut, set())


@pytest.mark.parametrize(("name", "profile"), [("meter", "deif-mic2"), ("battery", "sunspec-704")])
def test_check_suggests_timeout_s_for_slow_replies(serve, site, check, name, profile):
    at, faults = serve(device=(Role.METER if name == "meter" else Role.LOAD, profile))
    faults["device"].delay_s = 1.05
    (problem,) = check(site(endpoint(name, at["device"], profile)), status=1)[name]["problems"]
    assert "a reply came after 1.05 s, so set timeout_s=2" in problem
    assert "baud" not in problem


def test_check_names_the_swapped_bytes_of_a_board(on_a_board, backing, site, check):
    path, faults = on_a_board("a", site(BOARD, name="board.toml"))
    faults.swaps_coil_bytes = True
    (problem,) = check(path, "--arm", status=1)["a.plug"]["problems"]
    assert "set swap_bytes = true" in problem
    assert "linkage" not in problem
    assert backing.off == set()
    site(BOARD.replace(" }", ", swap_bytes = true }"), name="board.toml")
    assert check(path, "--arm")["a.plug"]["cut"] == "proven"


def test_release_and_check_name_an_interlock(on_a_board, backing, cli, check):
    backing.off, backing.interlocked = {"b"}, True
    path, _ = on_a_board("ab")
    result = cli("release", path, "--json", status=1)
    assert result.json["failed"] == list(backing.off)
    assert "probably interlocked" in result.stderr
    found = check(path, "--arm", status=1)
    assert "probably interlocked" in found[f"{backing.off.pop()}.plug"]["problems"][-1]


def test_release_names_a_relay_that_ignores_its_on(on_a_board, backing, cli):
    backing.off, backing.stuck = {"a"}, True
    assert "the relay stuck" in cli("release", on_a_board("a")[0], status=1).stderr
