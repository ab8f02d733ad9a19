"""A lab's own driver that says it is a model."""

import asyncio
import os
from pathlib import Path

import pytest
import tomli_w

import coldloop
from coldloop import InputError, plugins
from coldloop.bench.state import KeptState, hold
from coldloop.devices import Address, Emulator
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig
from coldloop.trial.series import is_virtual
from examples import own_fridge_model
from examples.own_fridge_model import MyFridges, fridge_entry
from tests.trial.support import SMALL

SITE = {
    "fridge": [fridge_entry(number) for number in range(1, 7)],
    "periods": {"cycle_s": 4, "meter_s": 2},
    "script": {"disturb_at_s": 0, "control_at_s": 80, "control_for_s": 200, "settle_s": 0},
}
MODEL = f"{own_fridge_model.__file__}:MyFridges"
REAL = {"address": "modbus://127.0.0.1:5020?unit=1", "profile": "deif-mic2"}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(overrides={}, driver=MyFridges, **keywords):  # noqa: B006
    return coldloop.run(SITE, overrides, drivers={"mylab": driver}, **keywords)


def frame(result, table):
    return coldloop.open_run(result.run_dir).frame(table)


def state_files():
    return {path for path in Path(os.environ["COLDLOOP_STATE_DIR"]).rglob("*") if path.is_file()}


def test_a_model_is_switched_without_arming_and_the_result_says_what_it_is():
    (result,) = run()
    assert result.steps[0].reduction_w >= own_fridge_model.POWER_W
    assert result.notes == ["12 devices are models, not hardware: mylab:// by MyFridges."]
    assert (result.violations, result.unreleased, result.warnings) == ([], [], [])


@pytest.mark.slow
def test_a_seed_fixes_a_models_trial_and_arming_leaves_no_state():
    first, second = run(trials=2, arm=True)
    (again,) = run()
    assert frame(first, "readings").equals(frame(again, "readings"))
    temperatures = [
        frame(result, "readings").query("quantity == 'temperature'")["value"].iloc[0]
        for result in (first, second)
    ]
    assert temperatures[0] != temperatures[1]
    assert state_files() == set()


def test_a_model_at_a_real_benchs_addresses_leaves_its_lock_and_marks_alone(cli):
    plug = {"address": "modbus://127.0.0.1:5020?unit=1", "profile": "any"}
    site = SITE | {"fridge": [{"name": "a", "plug": plug, "thermometer": plug}]}
    Path("site.toml").write_text(tomli_w.dumps(site))
    kept = KeptState(load_config(TrialConfig, site).fridge)
    kept.mark_unreleased(True)
    with hold([Address.parse(plug["address"])]):
        before = state_files()
        (result,) = coldloop.run(site, drivers={"modbus": MyFridges}, arm=True)
        assert state_files() == before
    assert not any("earlier run" in warning for warning in result.warnings)
    assert "NOTHING TO RELEASE" in cli("release", "site.toml", f"--driver=modbus={MODEL}").stderr
    assert kept.unreleased() == ["a"]
    assert not is_virtual(load_config(TrialConfig, site))  # the real driver is back


def test_one_real_device_keeps_the_wall_clock():
    with plugins.using_drivers({"mylab": MyFridges}):
        assert is_virtual(load_config(TrialConfig, SITE))
        assert not is_virtual(load_config(TrialConfig, SITE, {"meter": REAL}))
    with pytest.raises(InputError, match="real devices keep real time"):
        run({"meter": REAL, "speed": 10})


@pytest.mark.parametrize("real_part", ["plug", "thermometer"])
def test_a_fridge_is_never_half_real(real_part):
    with pytest.raises(InputError, match=f"fridge-1.{real_part} is real and .* is a model"):
        run({f"fridge.1.{real_part}": REAL})


def test_models_run_beside_simulated_fridges():
    (result,) = run({"lab.fleet.count": 10, "fridge": [mine(1), mine(2)]})
    plugs = set(frame(result, "readings").query("quantity == 'power'")["device"])
    assert {"mine-1.plug", "fridge-01.plug"} <= plugs
    assert result.steps
    assert result.violations == []


def mine(number):
    return fridge_entry(number) | {"name": f"mine-{number}"}


def test_a_bug_in_a_model_ends_the_trial_with_its_own_error():
    class Broken(MyFridges):
        async def run(self):
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        run(driver=Broken)


def test_a_model_that_waits_for_a_thread_is_told_why_it_cannot():
    class Reading(MyFridges):
        async def run(self):
            await asyncio.to_thread(int)

    with pytest.raises(RuntimeError, match="a model must do no I/O"):
        run(driver=Reading)


def test_a_driver_is_built_once():
    built = []

    class Counted(MyFridges):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            built.append(self)

    run(driver=Counted)
    assert len(built) == 1


def test_an_emulator_is_built_once(monkeypatch):
    built, construct = [], Emulator.__init__

    def counted(self, *arguments):
        construct(self, *arguments)
        built.append(self)

    def fail(self):
        raise coldloop.DeviceError("far enough")

    monkeypatch.setattr(Emulator, "__init__", counted)
    monkeypatch.setattr(plugins.load("emulators", "modbus"), "serve", fail)
    wire = {"lab.wire.meter": {"scheme": "modbus", "profile": "deif-mic2"}}
    with pytest.raises(coldloop.DeviceError, match="far enough"):
        coldloop.run("syslab", SMALL | wire | {"script.observe_max_s": 0})
    assert len(built) == 1


@pytest.mark.slow
def test_the_command_line_takes_a_drivers_file_also_for_several_trials(cli, monkeypatch):
    monkeypatch.setattr("coldloop.trial.series.cores", lambda: 2)
    Path("site.toml").write_text(tomli_w.dumps(SITE))
    assert "--driver mylab=FILE.py:CLASS" in cli("run", "site.toml", status=2).stderr
    flags = [f"--driver=mylab={MODEL}", "--set=script.observe_max_s=0", "--no-report", "--json"]
    assert len(cli("run", "site.toml", "--trials=4", *flags).json["trials"]) == 4


def test_with_no_scheme_a_driver_serves_the_name_of_its_class(cli):
    read = cli("probe", "myfridges://bench", "--profile=any", "--driver", MODEL, "--json").json
    assert read["relay_on"] == 1


def test_the_command_that_check_suggests_keeps_the_model(cli):
    Path("site.toml").write_text(tomli_w.dumps(SITE | {"speed": 1000}))
    output = cli("check", "site.toml", f"--driver=mylab={MODEL}").stdout
    assert f"--arm --driver=mylab={MODEL}" in output
