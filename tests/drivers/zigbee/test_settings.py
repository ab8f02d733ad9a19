import subprocess
import sys

import pytest

from coldloop.devices import Address, Clock, Device, Role
from coldloop.errors import DeviceError, InputError
from coldloop_drivers.zigbee import profile
from coldloop_drivers.zigbee.address import read_ieee, read_port
from coldloop_drivers.zigbee.driver import ZigbeeDriver

IEEE = "00:15:bc:00:2f:00:12:34"
WITHOUT_EXTRA = """
import sys
sys.modules["zigpy"] = None
from coldloop.devices import Address, Device, Role
from coldloop.errors import InputError
from coldloop_drivers.zigbee.driver import ZigbeeDriver
from coldloop_drivers.zigbee.emulator import ZigbeeEmulator

plug = Device("plug", Role.PLUG, Address("znp", path="/stick"), "zcl-plug", 10)
for kind, arguments in ((ZigbeeDriver, [[plug]]), (ZigbeeEmulator, ["znp", []])):
    try:
        kind(*arguments, None, None, None)
    except InputError as error:
        print(error)
"""


def driver(folder, *addresses, profile="zcl-plug"):
    devices = [
        Device(f"plug{n}", Role.PLUG, Address.parse(address), profile, 10)
        for n, address in enumerate(addresses)
    ]
    return ZigbeeDriver(devices, Clock(), print, folder)


@pytest.mark.parametrize(
    "typed",
    [IEEE, IEEE.upper(), "0x0015BC002F001234", "00-15-bc-00-2f-00-12-34", "0015bc002f001234"],
)
def test_an_ieee_address_may_be_typed_as_any_tool_shows_it(typed):
    assert read_ieee(Address.parse(f"znp:///stick?ieee={typed}")) == IEEE


def test_a_setting_on_one_address_holds_for_the_stick():
    port = read_port([Address.parse("deconz://COM3"), Address.parse("deconz://COM3?baud=38400")])
    assert (port.path, port.options.baud) == ("COM3", 38400)


@pytest.mark.parametrize("at", ["stick.invalid:6638", "[::1]:6638"])
def test_a_host_and_port_are_a_socket(at):
    assert read_port([Address.parse(f"bellows://{at}?ieee={IEEE}")]).path == f"socket://{at}"


@pytest.mark.parametrize(
    ("addresses", "message"),
    [
        (["deconz:///stick"], r"add \?ieee="),
        (["deconz:///stick?ieee=00:15"], "16 hex digits"),
        ([f"deconz://dev/stick?ieee={IEEE}"], "three slashes"),
        ([f"znp://stick.invalid?ieee={IEEE}"], "znp://HOST:6638"),
        ([f"znp://stick.invalid:6638/tty?ieee={IEEE}"], "znp://HOST:6638"),
        ([f"deconz:///stick?ieee={IEEE}&baudrate=1"], "did you mean 'baud'"),
        ([f"deconz:///stick?ieee={IEEE}&channel=3"], "channel"),
        ([f"deconz:///stick?ieee={IEEE}", f"deconz:///stick?ieee={IEEE.upper()}"], "same ieee"),
        (["deconz:///stick?baud=9600", "deconz:///stick?baud=38400"], "9600 elsewhere"),
    ],
)
async def test_a_wrong_address_is_refused_with_its_remedy(tmp_path, addresses, message):
    with pytest.raises(InputError, match=message):
        driver(tmp_path, *addresses)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('roles = ["meter"]', "roles = "),
        ('roles = ["thermometer"]', "not a plug"),
        ('roles = ["plug"]\ntimer = "tuya"', "list the models"),
        ('roles = ["plug"]\n[power]\nstep_w = 0', "power.step_w"),
    ],
)
def test_a_wrong_profile_is_refused_with_its_remedy(tmp_path, text, message):
    path = tmp_path / "own.toml"
    path.write_text(f'description = "x"\n{text}')
    with pytest.raises(InputError, match=message):
        profile.load(str(path), Role.PLUG)


@pytest.mark.realtime
async def test_bellows_can_be_chosen(tmp_path):
    with pytest.raises(DeviceError, match="cannot start the stick: No such file"):
        await driver(tmp_path, f"bellows://{tmp_path}/stick?ieee={IEEE}").run()


def test_without_the_extra_the_remedy_is_named():
    printed = subprocess.check_output([sys.executable, "-c", WITHOUT_EXTRA], text=True)
    assert printed.count("pip install 'coldloop[zigbee]'") == 2
