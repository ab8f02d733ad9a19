"""`check` without --arm: whatever would stop an armed run, or make it unsafe."""

import shlex

import pytest

from coldloop.devices import Quantity
from coldloop.errors import DeviceError
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig
from tests.bench.support import BATTERY, DUMP_LOAD, METER, ReadOnlyDriver, endpoint, fridge

SILENT_UNIT = (
    "no valid reply from unit 4 in 1 s; check that the baud rate and the parity are the device's, "
    "then its unit number, and then the wiring of A and B"
)


def test_a_sound_bench_passes_and_nothing_moves(world, site, check):
    check(site(METER, BATTERY, DUMP_LOAD, fridge("a", thermometer=True), fridge("b", "b")))
    assert [one.commands for one in world.fridges.values()] == [[], []]
    assert world.set_points == []


def test_a_live_meter_passes_with_its_first_change(world, site, check):
    check(site(METER))
    assert world.time_s < 3


@pytest.mark.parametrize(
    ("values_hz", "problem"),
    [
        ([49.987], "frozen"),
        ([50.0], "frozen"),
        ([49.9, 50.0], "too coarse"),
        ([49.987, 50.087], "too coarse"),
        ([49.95, 50.0], "too coarse"),
    ],
)
def test_a_frozen_or_coarse_meter_fails(world, site, check, values_hz, problem):
    world.frequency_hz = lambda time_s: values_hz[int(time_s) % len(values_hz)]
    assert problem in check(site(METER), status=1)["meter"]["problems"][0]


@pytest.mark.parametrize(
    ("name", "period_s", "key", "arguments"),
    [
        ("meter", 7, "frequency_stale_s", []),
        ("a.plug", 3600, "power_stale_s", []),
        ("b.meter", 65, "power_stale_s", []),
        ("a.thermometer", 450, "temperature_stale_s", ["--arm"]),
        ("a.thermometer", 450, "temperature_stale_s", ["--timeout", 520]),
    ],
)
def test_readings_that_are_too_rare_for_the_guard_fail(
    world, site, check, name, period_s, key, arguments
):
    world.periods_s[name] = period_s
    path = site(METER, fridge("a", thermometer=True), fridge("b", "b"))
    assert f"raise guard.{key}" in check(path, *arguments, status=1)[name]["problems"][0]


def test_a_thermometer_that_was_not_timed_is_named(world, site, check):
    found = check(site(fridge("a", thermometer=True)))
    assert "--timeout 520" in found["a.thermometer"]["warnings"][0]
    assert world.time_s < 30


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        (["it has no model 704", "it boots off"], ["it has no model 704", "it boots off"]),
        (DeviceError("no reply"), ["its settings could not be checked: no reply"]),
        (KeyError("bug"), ["its settings could not be checked: KeyError('bug')"]),
    ],
)
def test_the_problems_that_a_driver_names_fail(world, site, check, answer, expected):
    world.problems["battery"] = answer
    assert check(site(BATTERY), status=1)["battery"]["problems"] == expected


def test_a_driver_that_never_answers_does_not_hold_the_check(world, site, check):
    world.problems["meter"] = None
    assert "did not answer" in check(site(METER), status=1)["meter"]["problems"][0]


def test_a_load_that_measures_nothing_fails_with_its_link(world, site, check):
    world.link_failure = "cannot connect"
    found = check(site(DUMP_LOAD.replace('"power"', '"nothing"')), status=1)
    assert found["dump_load"]["problems"] == ["unreachable: cannot connect"]


def test_a_load_whose_driver_takes_no_set_point_fails_as_the_armed_run_does(
    world, site, check, cli, install
):
    install("test", ReadOnlyDriver)
    assert "takes no set-point" in check(site(BATTERY), status=1)["battery"]["problems"][0]
    assert "takes no set-point" in cli("run", site(BATTERY), "--arm", status=2).stderr


def test_a_power_meter_whose_profile_has_no_power_fails(world, site, check):
    found = check(site(fridge("a", "a").replace('"power"', '"probe"')), status=1)
    assert "its profile has no power" in found["a.meter"]["problems"][0]


def test_an_absent_port_fails_with_the_remedy(world, site, check, tmp_path):
    found = check(site(endpoint("meter", f"test://{tmp_path}/ttyUSB9", "grid")), status=1)
    assert "plug it in" in found["meter"]["problems"][0]


@pytest.mark.parametrize(
    "setting",
    [
        "logs.frequency.path=absent.csv",
        "grid.battery_w=100",
        'lab.fault=[{kind="deaf", devices="nobody", at_s=0, for_s=1}]',
    ],
)
def test_what_a_run_refuses_is_refused_in_the_same_words(world, site, cli, setting):
    arguments = (site(METER), "--set", setting)
    assert cli("check", *arguments, status=2).stderr == cli("run", *arguments, status=2).stderr


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        (["policy.name=reserve"], "policy.reserve.schedule"),
        (["policy.name=reserve", "policy.reserve.schedule=[{at_s=0, share=0.1}]"], "until_rest"),
        (["policy.name=vrettos"], "add thermometers"),
        (["policy.name=tindemans", "policy.tindemans.band_c=[2, 7]"], "guard.floor_c"),
        (["periods.power_s=50"], "guard.command_timeout_s"),
    ],
)
def test_what_the_policy_lacks_fails(world, site, cli, settings, remedy):
    path = site(fridge("a", thermometer="floor" in remedy))
    report = cli("check", path, "--json", *(f"--set={one}" for one in settings), status=1).json
    assert remedy in report["problems"][0]


def test_the_simulated_trials_that_ship_lack_nothing(cli):
    for name in ("syslab", "reserve", "decentralised", "island-60hz"):
        assert cli("check", name, "--json").json["warnings"] == []


def test_each_missing_quantity_has_its_own_reason(world, site, check):
    world.gaps = {("a.plug", Quantity.POWER): "no scale", ("a.plug", Quantity.RELAY): "retained"}
    assert check(site(fridge("a")), status=1)["a.plug"]["problems"] == [
        "unreachable: no scale",
        "unreachable: retained",
    ]


def test_a_drivers_advice_is_printed_whole_and_once(world, site, cli):
    world.gaps = {"a.plug": SILENT_UNIT, "b.plug": SILENT_UNIT}
    printed = cli("check", site(fridge("a"), fridge("b")), status=1).stdout
    assert f"- a.plug, b.plug: unreachable: {SILENT_UNIT}\n" in printed


def test_probe_gives_the_reason_for_each_missing_quantity(world, cli):
    world.gaps["device", Quantity.RELAY] = SILENT_UNIT
    result = cli("probe", "test://127.0.0.1?fridge=a", "--profile", "plug", "--json", status=1)
    assert result.json == {"power_w": 80, "missing": {"relay_on": SILENT_UNIT}}
    assert f"no relay_on: {SILENT_UNIT}" in result.stderr


def test_init_points_a_site_file_to_check(cli):
    printed = cli("init", "bench-example", "bench.toml").stdout.partition("then: ")[2]
    assert shlex.split(printed) == ["coldloop", "check", "bench.toml"]


def test_the_template_has_a_fridge_on_a_modbus_relay_and_lacks_only_its_ports(world, check):
    config = load_config(TrialConfig, "bench-example")
    assert any(one.power_meter and one.plug.address.startswith("modbus") for one in config.fridge)
    for finding in check("bench-example", status=1).values():
        (problem,) = finding["problems"]
        assert "no such serial port" in problem


def test_emulate_says_that_a_real_bench_leaves_it_nothing_to_serve(cli):
    assert "none to emulate" in cli("emulate", "bench-example", status=2).stderr
