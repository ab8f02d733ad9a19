"""With fridges shed, each fault must end with all of them powered, seen from the emulators' side.

The controller is the real program in a process of its own. Left alone it would go on for hours.
"""

import asyncio
import json
import resource
import signal
import time

import pandas  # noqa: F401 - its first import would hold up the emulators for seconds
import pytest

import coldloop
from coldloop.devices import Quantity
from tests.drivers.support import until
from tests.trial.support import GIVE_UP_SOON, SPEED, emulated_bench, flags

pytestmark = pytest.mark.realtime

LEASE_S = 180
PATIENT_WITH_THE_METER = {"guard.frequency_stale_s": 180, "guard.frequency_frozen_s": 240}
JUMPING_CLOCK = """
import signal, time
true_time, jump_s = time.time, [0]
time.time = lambda: true_time() + jump_s[0]
signal.signal(signal.SIGUSR1, lambda *_: jump_s.__setitem__(0, -86400))
"""


@pytest.fixture
async def bench(request, program, tmp_path):
    """The frequency stays low whatever happens, so that only the test's fault ends a shed.

    A busy computer can hold up either process for a second, which is a minute of lab time. The
    breaker would then close, or the battery drop its set-point, and the trial would be over.
    """
    program("mosquitto")
    name = getattr(request, "param", "syslab-mqtt")
    async with emulated_bench(name, tmp_path, PATIENT_WITH_THE_METER) as bench:
        bench.teach()
        bench.lab.open_breaker()
        bench.lab.island.deviation_hz = -0.5
        bench.lab.island.step = lambda *_: None
        bench.lab.island.close_breaker = lambda: None
        yield bench


async def shedding(bench, *arguments, **options):
    process = await bench.start("run", "--arm", "--json", *arguments, **options)
    await until(lambda: len(bench.off) >= 2 or process.returncode is not None, 120)
    assert bench.off, await process.communicate()
    return process


async def all_come_back(bench, within_s):
    """`within_s` is lab time, in which the emulated timers run."""
    began_s = bench.lab.now()
    await until(lambda: not bench.off, 60)
    assert bench.lab.now() - began_s <= within_s + 2 * SPEED  # this process may be late to look
    assert bench.too_warm() == []


def the_record(bench):
    return coldloop.open_run(max((bench.folder / "logs").iterdir()))


async def until_recorded(bench, table, column, text):
    """The record is read in a thread, and seldom, because the emulators run on this loop."""

    def is_recorded():
        return any(text in entry for entry in the_record(bench).frame(table)[column])

    async with asyncio.timeout(60):
        while not await asyncio.to_thread(is_recorded):
            await asyncio.sleep(0.25)


@pytest.mark.parametrize("bench", ["syslab-mqtt", "syslab-wire"], indirect=True)
async def test_after_sigkill_the_leases_run_out_and_the_record_opens(bench):
    process = await shedding(bench)
    process.kill()
    killed_utc_s = time.time()
    await all_come_back(bench, LEASE_S)
    record = the_record(bench)
    assert record.frame("cycles")["utc_s"].iloc[-1] >= killed_utc_s - 1
    assert "ending" not in record.meta


async def test_the_next_start_releases_what_a_killed_run_left_off(bench):
    bench.break_timers()
    process = await shedding(bench)
    process.kill()
    await process.wait()
    mixed = {"script.control_at_s": 9000, "script.observe_max_s": 600, "lab.fleet.count": 10}
    process = await bench.start("run", "--arm", *flags(mixed))
    await until(lambda: not bench.off, 60)
    process.terminate()
    assert "an earlier run did not release its fridges" in (await bench.finish(process))[1]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
async def test_a_signal_ends_in_release(bench, number):
    bench.break_timers()
    process = await shedding(bench)
    with pytest.raises(coldloop.ColdloopError, match="another coldloop holds"):
        await asyncio.to_thread(
            coldloop.run, bench.site_file, arm=True, out=bench.folder / "second"
        )
    process.send_signal(number)
    (trial,) = json.loads((await bench.finish(process))[0])["trials"]
    assert (trial["stopped_by"], trial["unreleased"], bench.off) == (number.name, [], [])
    assert bench.lab.measure("dump_load", Quantity.POWER) == 0
    assert bench.too_warm() == []


async def test_a_frozen_process_loses_its_leases_and_takes_no_old_reading_for_new(bench):
    process = await shedding(bench)
    process.send_signal(signal.SIGSTOP)
    await asyncio.gather(all_come_back(bench, LEASE_S), asyncio.sleep(5.5))
    process.send_signal(signal.SIGCONT)
    await until_recorded(bench, "events", "kind", "frozen")
    process.terminate()
    await bench.finish(process)
    assert bench.off == []
    notes = set(the_record(bench).frame("readings")["note"])
    assert "it waited while the process stood still" in notes


@pytest.mark.parametrize("bench", ["syslab-wire"], indirect=True)
async def test_a_pulled_stick(bench):
    await shedding(bench)
    bench.emulators["znp"].unplug()
    await all_come_back(bench, LEASE_S)


async def test_a_killed_broker(bench):
    process = await shedding(bench, prelude=GIVE_UP_SOON)
    bench.emulators["mqtt"].broker.kill()
    await all_come_back(bench, LEASE_S)
    process.terminate()
    assert "No confirmation that these have power" in (await bench.finish(process, status=1))[1]


@pytest.mark.parametrize(("fault", "reason"), [("silent", "no frequency"), ("frozen", "frozen")])
async def test_a_meter_that_fails(bench, fault, reason):
    bench.break_timers()
    await shedding(bench)
    setattr(bench.emulators["modbus"].faults["meter"], fault, True)
    await until_recorded(bench, "decisions", "reason", reason)
    await all_come_back(bench, 60 + 6 * 2)


async def test_silent_thermometers(bench):
    bench.break_timers()
    await shedding(bench)
    for name, node in bench.emulators["mqtt"].nodes.items():
        node.silent = name.endswith("thermometer")
    await all_come_back(bench, 150)
    await until_recorded(bench, "decisions", "reason", "stale")


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux to limit another process")
async def test_a_full_disk(bench):
    bench.break_timers()
    process = await shedding(bench)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, 0))  # every write to a file now fails
    errors = (await bench.finish(process, status=1))[1]
    assert "cannot write" in errors
    assert "all released" in errors
    assert (bench.off, bench.too_warm()) == ([], [])
    assert not the_record(bench).frame("readings").empty


async def test_a_jump_of_the_wall_clock_changes_nothing_but_the_stamps(bench):
    process = await shedding(bench, "--set", "script.control_for_s=300", prelude=JUMPING_CLOCK)
    process.send_signal(signal.SIGUSR1)
    await bench.finish(process)
    assert (bench.off, bench.too_warm()) == ([], [])
    cycles = the_record(bench).frame("cycles")
    assert cycles["utc_s"].diff().min() < -86000
    control_s = cycles.query("phase == 'control'")["time_s"]
    assert control_s.max() - control_s.min() == pytest.approx(300, abs=SPEED)


async def test_without_arm_nothing_moves_and_the_record_shows_what_would(bench):
    _, errors = await bench.run("run", "--set", "script.control_for_s=60")
    record = the_record(bench)
    assert "shed" in set(record.frame("decisions")["action"])
    assert set(record.frame("commands")["outcome"]) == {"not armed"}
    assert (bench.cuts, bench.lab.measure("battery", Quantity.POWER)) == (0, 0)
    assert "Not armed" in errors
