"""The VILLAS driver against the real library, with a DPsim generator behind it."""

import asyncio
import contextlib
import json
import math
import struct
from functools import partial

import pytest

from coldloop.bench.operator import Operator
from coldloop.devices import Quantity
from coldloop.errors import ColdloopError
from coldloop.trial.run import run_trial
from tests.drivers.support import Readings, running, until
from tests.drivers.villas.support import HOST, driver_of, udp_socket
from tests.outside.dpsim import dpsim_island
from tests.trial.support import PATIENT, SHORT, config

SPEED = 20
FAST = PATIENT | {"speed": SPEED, "bench.emulated": True, "periods.meter_s": 2}
SLOW_FRIDGES = {
    "lab.fleet.types": [{"power_w": 110, "run_s": 3000, "rest_s": 2000}],
    "lab.fleet.count": 12,
    "lab.fleet.declare_restart_delays": True,
    "guard.min_off_s": 60,
}
WIDE = 'description = "Wide"\nroles = ["meter", "load", "signal"]\nencoding = "raw"\nbits = 64\n'
WIDE += 'byte_order = "big"\nheader = true\n'


pytestmark = pytest.mark.realtime


@pytest.fixture(scope="module")
def installed():
    with dpsim_island() as island:
        yield island


@pytest.fixture
def island(installed):
    installed.choose_ports()
    yield installed
    installed.kill()


def connect(island, profile, readings):
    link = f"villas://{HOST}:{island.port}?listen={island.listen}&power_scale=1000&timeout_s=10"
    addresses = {
        "meter": f"{link}&signal=0&frequency_scale=0.15915494&power=1",
        "battery": f"{link}&signal=0&power=4",  # with no echo, and with a complex power
        "dump_load": f"{link}&signal=1&echo=3",
    }
    return driver_of(addresses, profile, readings.append)


def reads(readings, device, quantity, value, error):
    found = [one.value for one in readings.of(device, quantity)]
    return found[-1:] == [pytest.approx(value, abs=error)]


@pytest.mark.parametrize(
    ("profile", "sample_format"),
    [
        ("villas-json", "json"),
        ("villas-raw", "raw"),
        ("villas-gtnet", "gtnet"),
        ("villas-opal", json.dumps({"type": "opal.asyncip", "dev_id": 99})),
        ("villas-typhoon", json.dumps({"type": "raw", "bits": 64, "endianess": "little"})),
        ("villas-raw-header", json.dumps({"type": "raw", "fake": True})),
        ("wide.toml", json.dumps({"type": "raw", "fake": True, "bits": 64, "endianess": "big"})),
    ],
    ids=["json", "raw", "gtnet", "opal", "typhoon", "raw with a header", "64 bits"],
)
async def test_samples_go_both_ways(island, profile, sample_format, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wide.toml").write_text(WIDE)
    island.start(sample_format)
    readings = Readings()
    driver = connect(island, profile, readings)
    async with running(driver):
        await until(lambda: reads(readings, "meter", Quantity.FREQUENCY, 50, 0.02))
        for power_w in (5000, 0, 11_700):  # each is sent once, and must arrive
            await driver.set_power("battery", power_w)
            await until(partial(reads, readings, "battery", Quantity.POWER, power_w, 0.01))
        await driver.set_power("dump_load", 1000)
        await until(lambda: reads(readings, "meter", Quantity.POWER, 13_000, 10))


async def test_a_restarted_simulator_is_taken_up_again(island):
    island.start(speed=SPEED)  # so that its sequence numbers get far ahead of the second run's
    readings = Readings()
    driver = connect(island, "villas-json", readings)
    async with running(driver):
        await until(lambda: len(readings.of("meter", Quantity.FREQUENCY)) > 20)
        await driver.set_power("dump_load", 20_000)
        await until(lambda: reads(readings, "meter", Quantity.FREQUENCY, 47, 2))
        island.kill()
        island.start()
        await until(lambda: reads(readings, "meter", Quantity.FREQUENCY, 50, 0.02))
        await driver.set_power("dump_load", 1000)


async def test_each_new_controller_is_obeyed_though_it_counts_its_samples_from_zero(island):
    island.start()
    for set_points_w in ([100, 200, 300, 400, 500], [600], [700], [800, 900], [1000]):
        readings = Readings()
        driver = connect(island, "villas-json", readings)
        async with running(driver):
            await readings.next("meter", Quantity.FREQUENCY)
            for power_w in set_points_w:
                await driver.set_power("battery", power_w)
            await until(partial(reads, readings, "battery", Quantity.POWER, power_w, 0.01))


async def test_the_manuals_gateway_carries_integers_and_its_dropped_nan_is_a_gap(island):
    frequency_hz, set_points_w = 49.5, (0, 0)

    async def play_the_card(card, gateway):
        nonlocal set_points_w
        while True:
            with contextlib.suppress(BlockingIOError):
                while True:
                    set_points_w = struct.unpack(">ii", card.recv(99))
            card.sendto(struct.pack(">fiii", frequency_hz, 50, *set_points_w), gateway)
            await asyncio.sleep(0.01)

    def gaps():
        return [one for one in readings.of("meter", Quantity.FREQUENCY) if "NaN" in one.note]

    with udp_socket() as card:
        gateway, addresses = island.start_gateway(card.getsockname()[1])
        readings = Readings()
        patient = {name: f"{address}&timeout_s=10" for name, address in addresses.items()}
        driver = driver_of(patient, "villas-json", readings.append)
        playing = asyncio.create_task(play_the_card(card, gateway))
        try:
            async with running(driver):
                await until(lambda: reads(readings, "meter", Quantity.FREQUENCY, 49.5, 0))
                await driver.set_power("battery", 11_700.4)
                await driver.set_power("dump_load", 1000)
                assert set_points_w == (11_700, 1000)
                frequency_hz = math.nan  # the power of 50 W behind it could pass for a frequency
                await until(lambda: len(gaps()) > 40)
                frequency_hz = 49.75
                await until(lambda: reads(readings, "meter", Quantity.FREQUENCY, 49.75, 0))
        finally:
            playing.cancel()
    assert {one.value for one in readings.of("meter", Quantity.FREQUENCY)} == {49.5, None, 49.75}


def test_the_manuals_site_file_is_probed_and_checked(island, cli, tmp_path):
    island.start()
    site = island.site_file(tmp_path)
    meter = config(site).meter
    found = cli("probe", meter.address, "--profile", meter.profile, "--json").json
    assert [signal["index"] for signal in found.pop("signals")] == [0, 1, 2, 3, 4]
    assert found == pytest.approx({"frequency_hz": 50, "power_w": 300}, abs=0.1)
    report = cli("check", site, "--arm", "--json").json
    assert [device["warnings"] for device in report["devices"]] == [[], [], []]


@pytest.mark.slow
def test_fridges_restore_dpsims_generator_as_they_do_our_island(island, tmp_path):
    island.start(speed=SPEED)
    layers = (SHORT, SLOW_FRIDGES, FAST)
    result = run_trial(config(island.site_file(tmp_path), *layers), tmp_path, arm=True)
    ours = config("syslab", *layers, {"model.name": "robust"}).model_copy(update={"speed": None})
    in_process = run_trial(ours, tmp_path)
    assert result.nadir_hz == pytest.approx(in_process.nadir_hz, abs=0.1)
    assert result.restore_time_s == pytest.approx(in_process.restore_time_s, rel=0.2)
    assert (result.violations, result.unreleased) == ([], [])


@pytest.mark.slow
def test_killing_the_simulator_gives_all_shed_fridges_their_power_back(island, tmp_path):
    island.start(speed=2 * SPEED)
    shed, rulings = set(), []

    def watch(status):
        held = set(status.snapshot.held.nonzero()[0])
        if held and not shed:
            shed.update(held)
            island.kill()
        rulings.extend(status.rulings)
        if shed and not held:
            operator.stop("all are back")

    operator = Operator(watch)
    brief = {"speed": 2 * SPEED, "guard.frequency_stale_s": 30}
    settings = config(island.site_file(tmp_path), SHORT, SLOW_FRIDGES, FAST, brief)
    with pytest.raises(ColdloopError, match=r"dump load did not confirm 0 W.*\(all released\)"):
        run_trial(settings, tmp_path, arm=True, operator=operator)
    assert operator.stop_reason == "all are back"
    assert len(shed) >= 3
    assert {one.fridge for one in rulings if "no frequency" in one.reason} >= shed
