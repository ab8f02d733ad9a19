"""A fridge's own controller reports its compressor, its defrost and its door."""

import contextlib
import subprocess

import pytest

from coldloop import open_run
from coldloop.bench.operator import Operator
from coldloop.devices import Quantity, Role
from coldloop.errors import InputError
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig
from coldloop.trial.run import run_trial
from coldloop_drivers.modbus.profile import read_profile
from tests.drivers.virtual_time import in_virtual_time

STATES = (Quantity.COMPRESSOR, Quantity.DEFROST, Quantity.DOOR)
THERMOMETER = """
description = "A cold room's controller"
roles = ["thermometer"]
temperature = { address = 0x100, type = "s16", scale = 0.1 }
"""
PLUG = """
description = "A relay with inputs"
roles = ["plug"]
relay = { channels = 1, timed_on = 0x200 }
"""
BITS = """
compressor = { function = 2, address = 3 }
defrost = { function = 1, address = 7 }
door = { function = 2, address = 2, invert = true }
"""
WORDS = """
compressor = { function = 3, address = 0x101, bit = 10 }
defrost = { function = 3, address = 0x101, bit = 0 }
door = { function = 3, address = 0x102, values = [2, 3] }
"""


@pytest.fixture
def profile(tmp_path):
    def write(text, name="controller.toml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return str(tmp_path / name)

    return write


@pytest.fixture
def libmodbus(libmodbus_server):
    """Gives a context in which libmodbus serves one connection at the address that it yields."""

    @contextlib.contextmanager
    def serving():
        with subprocess.Popen([libmodbus_server], stdout=subprocess.PIPE) as process:
            try:
                yield f"modbus://127.0.0.1:{int(process.stdout.readline())}?unit=1&timeout_s=5"
            finally:
                process.kill()

    return serving


@pytest.mark.parametrize("states", [BITS, WORDS], ids=["bits", "words"])
@pytest.mark.realtime
def test_probe_reads_them_from_libmodbus(libmodbus, cli, profile, states):
    with libmodbus() as at:
        printed = cli("probe", at, "--profile", profile(THERMOMETER + states)).stdout
    expected = ["temperature_c = 4.5", "compressor_on = 1", "defrost_on = 0", "door_open = 1"]
    assert printed.splitlines() == expected


@pytest.mark.realtime
def test_a_state_that_cannot_be_read_spoils_no_other_reading(libmodbus, cli, profile):
    states = "compressor = { function = 3, address = 0x101 }\ndoor = { function = 2, address = 99 }"
    with libmodbus() as at:
        result = cli(
            "probe", at, "--profile", profile(THERMOMETER + states), "--timeout", 3, status=1
        )
    assert result.stdout == "temperature_c = 4.5\n"
    assert "holds 1024, not 0 or 1" in result.stderr
    assert "no door_open" in result.stderr


@pytest.mark.realtime
def test_they_reach_check_and_the_record(libmodbus, cli, profile, tmp_path):
    meter = 'description = "A meter"\nroles = ["meter"]\npower = { address = 1, type = "u16" }\n'
    devices = {
        "plug": profile(PLUG + "door = { function = 2, address = 3 }", "plug.toml"),
        "power_meter": profile(meter + "defrost = { function = 1, address = 7 }", "meter.toml"),
        "thermometer": profile(THERMOMETER + "compressor = { function = 2, address = 3 }"),
    }

    def site(at):
        text = "periods = { power_s = 0.2, temperature_s = 0.2 }\n[[fridge]]\nname = 'a'\n"
        for unit, (key, path) in enumerate(devices.items(), 1):
            address = at.replace("unit=1", f"unit={unit}")
            text += f"{key} = {{ address = '{address}', profile = '{path}' }}\n"
        return profile(text, "site.toml")

    with libmodbus() as at:
        printed = cli("check", site(at)).stdout
    assert all(words in printed for words in ("door open", "no defrost", "compressor on"))

    def stop_once_heard(status):
        heard.update(reading.quantity for reading in status.readings)
        if heard >= set(STATES) or status.snapshot.time_s > 60:
            operator.stop("the test")

    heard, operator = set(), Operator(stop_once_heard)
    with libmodbus() as at:
        result = run_trial(load_config(TrialConfig, site(at), {}), tmp_path, operator=operator)
    rows = open_run(result.run_dir).frame("readings")[["device", "quantity", "value"]]
    assert set(rows.itertuples(index=False, name=None)) >= {
        ("a.plug", "door", 1),
        ("a.meter", "defrost", 0),
        ("a.thermometer", "compressor", 1),
    }


@pytest.mark.parametrize("states", [BITS, WORDS], ids=["bits", "words"])
@in_virtual_time
async def test_the_emulator_serves_them_on_rtu(bench, profile, states):
    async with bench("modbus-rtu", thermometer=profile(THERMOMETER + states)) as rig:
        for values in [(1, 0, 1), (0, 1, 0)]:
            wanted = dict(zip(STATES, values, strict=True))
            rig.terminals.values |= {("thermometer", q): value for q, value in wanted.items()}
            await rig.value("thermometer", Quantity.TEMPERATURE)
            assert {q: await rig.value("thermometer", q) for q in STATES} == wanted


@pytest.mark.parametrize(
    ("door", "problem"),
    [
        ("function = 3, bit = 1, values = [1]", "not both"),
        ("function = 1, bit = 1", "is one bit"),
        ("function = 3, bit = 16", "bit"),
        ("function = 3, values = []", "values"),
    ],
)
def test_a_state_that_makes_no_sense_is_refused(profile, door, problem):
    path = profile(THERMOMETER + f"door = {{ address = 0, {door} }}")
    with pytest.raises(InputError, match=problem):
        read_profile(path, Role.THERMOMETER)
