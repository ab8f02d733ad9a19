"""Whole trials over the wire, and the commands that commission a bench."""

import asyncio
import json
import tomllib

import pytest

import coldloop
from coldloop.bench.state import KeptState
from coldloop.devices import Quantity
from coldloop.trial.run import run_trial
from tests.drivers.support import until
from tests.trial.support import PATIENT, SHORT, config, emulated_bench

pytestmark = pytest.mark.realtime


@pytest.fixture
async def bench(request, program, tmp_path):
    program("mosquitto")
    async with emulated_bench(getattr(request, "param", "syslab-mqtt"), tmp_path) as bench:
        yield bench


@pytest.mark.parametrize("name", ["syslab-wire", "syslab-mqtt"])
def test_the_trial_restores_the_frequency_over_the_wire(name, program, tmp_path):
    program("mosquitto")
    slow = {"lab.fleet.types": [{"power_w": 110, "run_s": 3000, "rest_s": 2000}]}
    brief = {"speed": 20, "lab.fleet.count": 12, "guard.min_off_s": 60, "periods.meter_s": 2}
    layers = (PATIENT, SHORT, slow, brief)
    result = run_trial(config(name, *layers), tmp_path)
    in_process = run_trial(config("syslab", *layers).model_copy(update={"speed": None}), tmp_path)
    assert result.restore_time_s == pytest.approx(in_process.restore_time_s, rel=0.2)
    assert (result.violations, result.unreleased) == ([], [])
    assert "not to hardware" in result.notes[-1]


async def test_check_passes_a_sound_bench_and_proves_its_timers(bench):
    report = json.loads((await bench.run("check", "--json", "--arm"))[0])
    assert report["passed"]
    assert [one["timer"] for one in report["devices"] if one["timer"]] == ["proven"] * 6
    assert bench.cuts >= 6
    assert (bench.off, KeptState(bench.config.fridge).unreleased()) == ([], [])


async def test_check_names_every_problem_at_once(bench):
    nodes = bench.emulators["mqtt"].nodes
    nodes["fridge-1.thermometer"].silent = True
    bench.break_timers("fridge-2.plug")
    bench.emulators["modbus"].faults["battery"].silent = True
    wrong = ["--set", "grid.nominal_hz=60", "--set", "fridge.3.plug.profile=tasmota-no-timer"]
    out, _ = await bench.run("check", "--json", "--arm", "--timeout", 4, *wrong, status=1)
    problems = {
        one["name"]: one["problems"][0] for one in json.loads(out)["devices"] if one["problems"]
    }
    expected = {
        "meter": "implausible frequency_hz",
        "battery": "unreachable",
        "fridge-1.thermometer": "unreachable",
        "fridge-2.plug": "its timer did not bring the relay back",
        "fridge-3.plug": "it has no dead-man timer",
    }
    assert {
        name: text[: len(expected.get(name, text))] for name, text in problems.items()
    } == expected
    assert bench.off == []


async def test_probe_reads_one_device(bench, cli):
    async def probe(name, profile, status=0):
        arguments = ("probe", bench.addresses[name], "--profile", profile, "--json")
        return await asyncio.to_thread(cli, *arguments, status=status)

    assert (await probe("meter", "deif-mic2")).json["frequency_hz"] == pytest.approx(50, abs=0.01)
    assert (await probe("fridge-1.plug", "tasmota")).json["relay_on"] == 1
    assert "did you mean 'deif-mic2'" in (await probe("meter", "deif_mic2", status=2)).stderr
    bench.emulators["modbus"].unplug()
    assert "cannot connect" in (await probe("meter", "deif-mic2", status=1)).stderr


async def test_release_switches_on_what_it_can_and_names_the_rest(bench):
    for name in ("fridge-1.plug", "fridge-2.plug"):
        bench.emulators["mqtt"].nodes[name].press(False)
    bench.emulators["mqtt"].nodes["fridge-2.plug"].silent = True
    bench.lab.set_power("dump_load", 1000)
    locked = f"mqtt://localhost:{bench.addresses['fridge-3.plug'].port}?topic=a&username=me"
    unset = ["--set", f"fridge.3.plug.address={locked}&password_env=NOT_SET"]
    out, errors = await bench.run("release", "--json", "--timeout", 3, *unset, status=1)
    assert (json.loads(out)["failed"], bench.off) == (["fridge-2", "fridge-3"], ["fridge-2"])
    assert "password_env" in errors
    assert bench.lab.measure("dump_load", Quantity.POWER) == 0


@pytest.mark.parametrize("bench", ["syslab-mqtt", "syslab-wire"], indirect=True)
async def test_release_names_a_relay_that_opens_again(bench):
    for name in ("fridge-1.plug", "fridge-2.plug"):
        bench.lab.switch(name, False)
    process = await bench.start("release", "--json")
    assert b"stays closed" in await process.stderr.readline()
    await asyncio.sleep(2)  # any sooner would look like an interlock
    bench.lab.switch("fridge-2.plug", False)
    out, errors = await bench.finish(process, status=1)
    assert json.loads(out)["failed"] == bench.off == ["fridge-2"]
    assert "opened again" in errors


@pytest.mark.parametrize("bench", ["syslab-wire"], indirect=True)
async def test_pair_prints_entries_for_the_site_file(bench):
    out, _ = await bench.run("pair", "--seconds", 1)
    entries = [tomllib.loads(line) for line in out.splitlines()[1:]]
    plugs = {entry["plug"]["address"] for entry in entries if "plug" in entry}
    assert plugs == {entry.plug.address for entry in bench.config.fridge}


async def test_a_mixed_bench_learns_its_real_fridges_and_a_restart_reuses_the_models(
    program, tmp_path
):
    program("mosquitto")
    quick = {"lab.fleet.types": [{"power_w": 100, "run_s": 200, "rest_s": 200}], "speed": 120}
    quick |= {"lab.fleet.count": 1, "lab.fleet.thermometers": False}
    quick |= {"lab.wire": {"plug": {"scheme": "mqtt", "profile": "tasmota"}}}
    mixed = ["--set", "fridge.1.name=real", "--set", "lab.fleet.count=3"]
    mixed += ["--set", "script.control_for_s=10"]
    async with emulated_bench("syslab", tmp_path, quick) as bench:
        _, errors = await bench.run("run", *mixed)
        _, later_errors = await bench.run("run", *mixed)
    first, second = (coldloop.open_run(path).meta for path in sorted((tmp_path / "logs").iterdir()))
    assert "waiting for a whole cycle of each fridge: 0 of 1 known" in errors
    assert "as their cycles are known: 0 of 1 seen" in later_errors
    assert first["setup"]["learnt"] == {}
    assert second["setup"]["learnt"]["real"]["rest_s"] == pytest.approx(200, abs=60)
    assert "simulated: meter, battery, dump_load, 3 fridges" in first["notes"][0]


async def test_emulate_prints_its_endpoints_and_ends_on_a_signal(bench):
    bench.site_file = "syslab-mqtt"
    process = await bench.start("emulate", "--json")
    endpoints = json.loads(await process.stdout.readline())["endpoints"]
    process.terminate()
    await until(lambda: process.returncode is not None)
    assert process.returncode == 0
    assert len(endpoints) == 53
    assert all("//127.0.0.1:" in one["address"] for one in endpoints)
