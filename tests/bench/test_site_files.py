"""Addresses in their several spellings, secrets in the wrong place, and empty files."""

import subprocess
import sys

import pytest

from coldloop.bench.state import KeptState, hold, link_dir
from coldloop.control.estimate.learnt import Learnt
from coldloop.devices import Address
from coldloop.errors import ColdloopError
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig
from tests.bench.support import DUMP_LOAD, METER, BenchDriver, endpoint, fridge

SECRET = "hunter2"
IEEE = "00:15:bc:00:00:00:00:01"


@pytest.fixture
def port(tmp_path):
    """A stand-in for a serial port, and a symlink to it."""
    (tmp_path / "ttyUSB0").touch()
    (tmp_path / "by-id").symlink_to(tmp_path / "ttyUSB0")
    return {"real": tmp_path / "ttyUSB0", "link": tmp_path / "by-id"}


@pytest.fixture
def every_scheme(world, install):
    """The test's driver, which refuses nothing and connects to nothing, takes every address."""
    for scheme in ("mqtt", "mqtts", "modbus", "modbus-rtu", "modbus-rtu-tcp", "znp", "deconz"):
        install(scheme, BenchDriver)


def two_fridges(first, second, part="plug", profile="plug"):
    entries = [fridge("a"), fridge("b")]
    if part == "plug":
        entries = [entry.partition("plug =")[0] for entry in entries]
    addresses = (f"{first}&fridge=a", f"{second}&fridge=a")
    return [one + endpoint(part, at, profile) for one, at in zip(entries, addresses, strict=True)]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("mqtt://127.0.0.1?topic=a", "mqtt://127.0.0.1:1883?topic=a"),
        ("mqtt://127.0.0.1?topic=a", "mqtt://localhost?topic=a"),
        ("mqtt://[::1]?topic=a", "mqtt://LocalHost.?topic=a"),
        ("mqtt://localhost?topic=a", "mqtts://localhost?topic=a"),
        ("mqtt://localhost?topic=a&channel=1", "mqtt://localhost?timeout_s=9&channel=1&topic=a"),
        ("modbus://127.0.0.1/?unit=1", "modbus://127.0.0.1:502?channel=1"),
        ("modbus-rtu://{real}?unit=2", "modbus-rtu://{link}?baud=9600&unit=02"),
        (f"znp://localhost:6638?ieee={IEEE}", "znp://127.0.0.1:6638?ieee=0x0015BC0000000001"),
        (f"znp://stick.test:6638?ieee={IEEE}", f"znp://127.0.0.1:6638?ieee={IEEE}"),
        ("test://localhost?x=1&y=2", "test://127.0.0.1?y=2&x=1"),
    ],
)
@pytest.mark.parametrize(("part", "profile"), [("plug", "plug"), ("thermometer", "probe")])
def test_one_device_under_two_fridges_is_refused_whatever_the_driver(
    every_scheme, site, cli, port, first, second, part, profile
):
    path = site(*two_fridges(first.format(**port), second.format(**port), part, profile))
    message = cli("check", path, status=2).stderr
    assert all(text in message for text in ["site.toml", f"two have the {part}", "'a' and 'b'"])


def test_a_double_that_only_the_driver_can_see_is_refused(site, cli):
    text = "".join(
        f'[[fridge]]\nname = "{name}"\n' + endpoint("plug", address, "shelly")
        for name, address in [
            ("a", "mqtt://localhost:1?topic=a"),
            ("b", "mqtt://127.0.0.1:1?topic=a&channel=0"),
        ]
    )
    assert "are one plug" in cli("check", site(text), "--timeout", 0.1, status=2).stderr


@pytest.mark.parametrize("command", ["check", "release"])
def test_two_spellings_of_a_serial_port_share_one_driver(world, site, cli, port, command):
    real, link = (f"test://{path}" for path in port.values())
    cli(command, site(fridge("a", link=real), fridge("b", link=link)))
    assert [list(driver.devices) for driver in set(world.drivers)] == [["a.plug", "b.plug"]]


@pytest.mark.parametrize(
    ("first", "second"),
    [("modbus-rtu://{real}", "znp://{link}"), ("znp://localhost:6638", "deconz://127.0.0.1:6638")],
)
def test_two_protocols_on_one_port_are_refused(every_scheme, site, cli, port, first, second):
    path = site(fridge("a", link=first.format(**port)), fridge("b", link=second.format(**port)))
    assert "two protocols" in cli("check", path, status=2).stderr


@pytest.mark.parametrize(
    ("held", "probed", "status"),
    [
        ("znp://localhost:6638", "znp://127.0.0.1:6638", 1),
        ("znp://localhost:6638", "deconz://localhost:6638", 1),
        ("znp://COM3", "znp://com3", 1),
        ("modbus-rtu-tcp://localhost", "modbus-rtu-tcp://localhost:4196", 1),
        ("znp://localhost:6638", "znp://localhost:6639", 0),
        ("modbus://localhost", "modbus://localhost", 0),
        ("mqtt://localhost", "mqtt://localhost", 0),
    ],
)
def test_probe_keeps_off_a_held_link_that_takes_one_client(every_scheme, cli, held, probed, status):
    with hold([Address.parse(held)]):
        result = cli("probe", f"{probed}?fridge=a", "--profile", "plug", status=status)
    assert ("another coldloop holds" in result.stderr) == bool(status)


def test_a_coordinator_on_the_network_has_one_lock_and_one_folder():
    first, second, other = map(
        Address.parse,
        ["znp://localhost:6638?ieee=1", "znp://127.0.0.1:6638", "znp://127.0.0.1:6639"],
    )
    assert link_dir(first) == link_dir(second) != link_dir(other)
    with hold([first, other]), pytest.raises(ColdloopError, match="holds"), hold([second]):
        pass


def test_a_coordinator_on_another_host_is_never_taken_for_an_emulator(every_scheme, site, cli):
    path = site("speed = 10\nbench.emulated = true\n", fridge("a", link="znp://slzb.invalid:6638"))
    assert "taken for real" in cli("check", path, status=2).stderr


MISTAKES = [
    f"lab:{SECRET}@127.0.0.1",
    f"lab:{SECRET}@127.0.0.1:1?topic=a",
    f"mqtt:/lab:{SECRET}@127.0.0.1",
    f"mqtt:///lab:{SECRET}@127.0.0.1",
    f"mqtt://localhost:1/{SECRET}@127.0.0.1",
    f"mqtt://localhost:1?{SECRET}@127.0.0.1",
    f"lab:my {SECRET}@127.0.0.1",
    f"127.0.0.1:1?topic=a&pass={SECRET}",
    f"127.0.0.1:1?topic=a&pass=my {SECRET}",
    *(
        f"mqtt://127.0.0.1:1?topic=a&pass=a{tail}"
        for tail in (f"&{SECRET}", f"&{SECRET}=b", f"&b={SECRET}", f"@{SECRET}", f"&b&{SECRET}")
    ),
    *(
        f"mqtt://127.0.0.1:1?topic=a&{key}={SECRET}"
        for key in ("pass", "passwd", "PWD", "pw", "token", "secret", "api_key", "mqtt_password")
    ),
]


@pytest.mark.parametrize("address", MISTAKES)
def test_no_error_repeats_a_secret(site, cli, address):
    entry = '[[fridge]]\nname = "a"\n' + endpoint("plug", "ADDRESS", "tasmota")
    commands = [
        ("check", site(entry.replace("ADDRESS", address), name="1.toml")),
        ("run", site(entry.replace('"ADDRESS"', address), name="2.toml")),
        ("run", site(f'[meter]\naddress: "{address}"', name="3.toml")),
        ("run", site(f'[meter]\n"{address}"', name="4.toml")),
        ("run", site(f'meter = "{address}"', name="5.toml")),
        ("run", site(entry, name="6.toml"), "--set", f"fridge.1.plug.address={address}"),
        ("run", "syslab", "--set", address),
        ("probe", address, "--profile", "tasmota"),
        ("probe", "mqtt://127.0.0.1:1", address, "--profile", "tasmota"),
        ("pair", "syslab", "--link", address),
    ]
    for command in commands:
        assert SECRET not in cli(*command, status=2).output, command


@pytest.mark.parametrize("secret", [f"pass=a&{SECRET}", f"pwd=a&{SECRET}=1", f"token=a&{SECRET}"])
@pytest.mark.parametrize(
    ("place", "profile"),
    [
        ("modbus://127.0.0.1:1?unit=1", "waveshare-relay"),
        ("mqtt://127.0.0.1:1?topic=a", "shelly"),
        (f"znp://127.0.0.1:1?ieee={IEEE}", "develco-plug"),
        ("villas://127.0.0.1:1?listen=2", "villas-json"),
    ],
)
def test_no_driver_names_a_piece_of_a_secret_as_an_unknown_key(cli, place, profile, secret):
    message = cli("probe", f"{place}&{secret}", "--profile", profile, status=2).output
    assert "password_env" in message
    assert SECRET not in message


@pytest.mark.parametrize("tail", [f"&{SECRET}", f"&{SECRET}=1", f" {SECRET}", f"@{SECRET}"])
def test_no_piece_of_a_password_that_a_driver_accepts_is_shown_or_kept(
    world, site, cli, tmp_path, tail
):
    path, address = site(fridge("a")), f"test://127.0.0.1?fridge=a&pass=a{tail}"
    changed = f"--set=fridge.1.plug.address={address}"
    brief = ["observe_max_s=0", "control_at_s=0", "control_for_s=1", "settle_s=0"]
    shown = cli("check", path, changed).output + cli("check", path, changed, "--json").output
    shown += cli("run", path, changed, "--no-report", *(f"--set=script.{x}" for x in brief)).output
    assert SECRET not in shown + repr(Address.parse(address))
    config = load_config(TrialConfig, path, {"fridge.1.plug.address": address})
    KeptState(config.fridge).save_models({"a": Learnt(rest_s=900, run_s=600)})
    assert KeptState(config.fridge).models()["a"].rest_s == 900
    files = [*tmp_path.glob("logs/*/*"), *link_dir(Address.parse(address)).iterdir()]
    assert [one.name for one in files if SECRET.encode() in one.read_bytes()] == []


@pytest.mark.parametrize("line", [f"password {SECRET}", f"password: {SECRET}", f"token = {SECRET}"])
def test_a_syntax_error_quotes_no_secret(site, cli, line):
    message = cli("run", site(f"seed = 1\n{line}\n"), status=2).stderr
    assert "line 2" in message
    assert SECRET not in message


def test_a_token_that_a_driver_accepts_reaches_no_output_and_no_record(world, site, cli, tmp_path):
    path = site(METER.replace("unit=meter", f"token={SECRET}&unit=meter"), fridge("a"))
    world.gaps["a.plug"] = f"GET http://127.0.0.1/status?token={SECRET} failed"
    assert SECRET not in cli("check", path, "--json", status=1).output
    assert world.drivers[0].devices["meter"].address.options["token"] == SECRET
    world.gaps.clear()
    changed = f"meter.address=test://127.0.0.1?token={SECRET}"
    assert SECRET not in cli("check", path, "--set", changed).output
    brief = ["observe_max_s=0", "control_at_s=0", "control_for_s=1", "settle_s=0"]
    result = cli("run", path, "--no-report", *(f"--set=script.{one}" for one in brief))
    (record,) = tmp_path.glob("logs/*/run.sqlite")
    assert SECRET.encode() not in record.read_bytes() + result.output.encode()
    assert b"token=***&unit=meter" in record.read_bytes()


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["check"], 0),
        (["release"], 0),
        (["pair"], 2),
        (["run", "--set", "seed=-1"], 2),
        (["emulate", "--set", "seed=-1"], 2),
        (["compare", "--set", "seed=-1"], 2),
        (["simulate"], 2),
        (["sweep", "--set", "seed=-1"], 2),
        (["qualify", "--product", "nordic-ffr", "--set", "seed=-1"], 2),
    ],
)
def test_an_empty_file_gives_one_warning(site, cli, caplog, arguments, status):
    result = cli(arguments[0], site(""), *arguments[1:], status=status)
    assert caplog.text.count("site.toml: the file is empty") == 1
    assert "is valid" not in result.stdout


@pytest.mark.realtime
def test_the_warning_of_an_empty_file_goes_to_standard_error(site):
    command = [sys.executable, "-m", "coldloop", "release", site("# to do\n"), "--json"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "the file is empty" in ended.stderr


def test_release_says_that_it_sets_the_dump_load_of_a_site_with_no_plug(world, site, cli):
    warnings = cli("release", site(DUMP_LOAD)).stderr
    assert world.set_points == [("dump_load", 0.0)]
    assert "only its dump load is set to 0 W" in warnings
    assert "NOTHING TO RELEASE" not in warnings
