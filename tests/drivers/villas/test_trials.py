"""The commands and whole trials, against the emulator."""

import pytest

from coldloop.devices import Quantity
from coldloop.trial.run import run_trial
from coldloop_drivers.villas.emulator import VillasEmulator
from tests.drivers.support import until
from tests.drivers.villas.support import entered, jumping_runner
from tests.trial.support import GIVE_UP_SOON, PATIENT, SHORT, config, emulated_bench


def wire(profile, *devices):
    return {f"lab.wire.{name}": {"scheme": "villas", "profile": profile} for name in devices}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "integer_powers"),
    [("villas-json", False), ("villas-opal", False), ("villas-gtnet", True)],
)
def test_the_trial_restores_the_frequency_as_it_does_in_process(
    profile, integer_powers, tmp_path, monkeypatch, dates_from_the_loop
):
    monkeypatch.setattr("coldloop.trial.run.new_runner", lambda virtual: jumping_runner())
    monkeypatch.setattr(VillasEmulator, "integer_powers", integer_powers)
    slow = {"lab.fleet.types": [{"power_w": 110, "run_s": 3000, "rest_s": 2000}]}
    layers = (PATIENT, SHORT, slow, {"speed": 40, "lab.fleet.count": 12, "guard.min_off_s": 60})
    wired = wire(profile, "meter", "battery", "dump_load")
    result = run_trial(config("syslab-villas", *layers, wired), tmp_path)
    in_process = run_trial(config("syslab", *layers).model_copy(update={"speed": None}), tmp_path)
    assert result.restore_time_s == pytest.approx(in_process.restore_time_s, rel=0.2)
    assert (result.violations, result.unreleased) == ([], [])


def test_probe_check_and_release(tmp_path, cli, runner, dates_from_the_loop):
    def command(*arguments):
        return cli(*arguments, "--json")

    raw = wire("villas-raw-header", "meter", "battery", "dump_load")
    with entered(runner, emulated_bench("syslab-villas", tmp_path, raw)) as bench:
        probe = ("probe", bench.addresses["meter"], "--profile")
        found = command(*probe, "villas-raw-header").json
        assert len(found.pop("signals")) == 6
        assert found == {"frequency_hz": pytest.approx(50, abs=0.01), "power_w": 0}
        request = str(bench.addresses["meter"]).partition("&power")[0]
        found = command("probe", request, "--profile=villas-raw-header", "--role=signal")
        assert list(found.json) == ["request_w", "signals"]
        assert command("check", bench.site_file, "--arm").json["passed"]

        emulator = bench.emulators["villas"]
        for name, power_w in (("battery", 11_700), ("dump_load", 1000)):
            emulator.set_points_w[name] = power_w
            bench.lab.set_power(name, power_w)
        assert "may be on" not in command("release", bench.site_file).stderr
        assert emulator.set_points_w == {"battery": 11_700, "dump_load": 0}
        assert bench.lab.measure("dump_load", Quantity.POWER) == 0


@pytest.mark.parametrize(
    ("setting", "why"),
    [
        ('lab.wire.plug={scheme="villas", profile="villas-json"}', "not a plug"),
        ("lab.wire.meter.profile=villas-raw", "a simulator has one format"),
    ],
)
def test_the_emulator_refuses_what_no_simulator_can_be(cli, setting, why):
    assert why in cli("run", "syslab-villas", "--set", setting, status=2).stderr


@pytest.mark.realtime
@pytest.mark.slow
async def test_when_the_simulator_dies_all_shed_fridges_get_their_power_back(tmp_path, program):
    program("mosquitto")
    over_mqtt = {
        "lab.wire.plug": {"scheme": "mqtt", "profile": "tasmota"},
        "lab.wire.thermometer": {"scheme": "mqtt", "profile": "z2m-sensor"},
    }
    async with emulated_bench("syslab-villas", tmp_path, over_mqtt) as bench:
        bench.teach()
        bench.break_timers()  # so that only the controller can give the power back
        process = await bench.start("run", "--arm", prelude=GIVE_UP_SOON)
        await until(lambda: len(bench.off) >= 3, timeout_s=90)
        bench.emulators["villas"].silent = True
        died_s = bench.lab.now()
        await until(lambda: not bench.off, timeout_s=90)
        assert bench.lab.now() - died_s < 600  # the policy would have held them for an hour
        process.terminate()
        _, errors = await bench.finish(process, status=1)
    assert "the meter gives no frequency" in errors
    assert "the dump load did not confirm 0 W" in errors
    assert bench.too_warm() == []
