"""Trials that would mislead or endanger, and what is said of them."""

from unittest import mock

import pytest

import coldloop
from coldloop.bench.state import hold
from coldloop.control import Policy
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.site import FridgeSpec
from coldloop.devices import Address, Quantity, Reading
from coldloop.errors import ColdloopError, InputError
from coldloop.metrics.audit import audit
from coldloop.metrics.real_states import states_from_readings
from coldloop.records.trial import RecordedTrial
from coldloop.trial import cycle
from coldloop.trial.run import run_trial
from tests.trial.support import SMALL, config

TINY = SMALL | {"lab.fleet.count": 4, "script.control_for_s": 60}
METER = {"address": "modbus://meter.invalid", "profile": "deif-mic2"}


def frequency_log(folder, values_hz):
    rows = "".join(f"{time_s},{value}\n" for time_s, value in enumerate(values_hz))
    (folder / "grid.csv").write_text(f"time_s,frequency_hz\n{rows}")
    return {"logs.frequency.path": str(folder / "grid.csv")}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"speed": 20, "bench.emulated": True, "meter": METER}, "taken for real"),
        (
            {"lab.fault": [{"kind": "deaf", "devices": "fridge-01.plug", "at_s": 0, "for_s": 9}]},
            "did you mean 'fridge-1.plug'",
        ),
    ],
)
def test_refused_before_it_starts(tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        run_trial(config("syslab", TINY, overrides), tmp_path)


def test_a_log_of_another_grid_is_refused(tmp_path):
    log = frequency_log(tmp_path, [60 + i % 3 / 100 for i in range(50)])
    with pytest.raises(InputError, match="60 Hz grid"):
        run_trial(config("syslab", TINY, log), tmp_path)


def test_a_played_frequency_is_controlled_from_its_start_and_restores_nothing(tmp_path):
    log = frequency_log(tmp_path, [50.01, 50.02] * 5 + [49.3, 49.31] * 40)
    result = run_trial(config("syslab", SMALL, log), tmp_path)
    assert result.steps
    assert (result.restore_time_s, result.nadir_hz) == (None, 49.3)


def test_a_collapse_past_the_guards_range_shows_in_the_nadir(tmp_path):
    result = run_trial(config("syslab", TINY, {"script.disturb_w": 8000}), tmp_path)
    assert result.nadir_hz == pytest.approx(42, abs=0.1)


def test_a_trial_that_can_shed_nothing_says_why(tmp_path):
    too_warm = {"guard.limit_c": 2, "lab.fleet.count": 8, "script.restored_within_hz": 2}
    remedy, low, why = run_trial(config("syslab", TINY, too_warm), tmp_path).warnings
    assert "Give it a higher limit" in remedy
    assert "was not low" in low
    assert "because it is too near its limit" in why


def test_thresholds_that_are_no_dict_are_refused_before_anything_is_written(tmp_path):
    class Listing(Policy):
        def decide(self, snapshot):
            return []

        def thresholds_hz(self, nominal_hz):
            return [nominal_hz - 0.5]

    with pytest.raises(InputError, match=r"Listing.thresholds_hz must return a dict"):
        coldloop.run("syslab", policy=Listing, out=tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_a_suspend_of_the_computer_stops_the_trial(tmp_path):
    with mock.patch.object(cycle, "_suspended_s", side_effect=[0.0, 0.0, 3600.0]):
        result = run_trial(config("syslab", TINY, {"speed": 100}), tmp_path)
    assert result.stopped_by == "a suspend of this computer"
    assert "control" not in RecordedTrial(result.run_dir).phase_starts_s


def test_one_broker_is_one_bench_however_it_is_spelt():
    first, second = (
        Address.parse(f"mqtt://{at}?topic=a") for at in ("localhost", "127.0.0.1:1883")
    )
    with hold([first]), pytest.raises(ColdloopError, match="another coldloop"), hold([second]):
        pass


def test_a_real_fridge_that_idles_high_is_audited_by_its_own_threshold():
    course = [(40, 600), (150, 600), (40, 600), (150, 50)]
    watts = [power_w for power_w, length_s in course for _ in range(length_s // 10)]
    readings = [Reading(10 * i, "plug", Quantity.POWER, value) for i, value in enumerate(watts)]
    readings.append(Reading(1850, "plug", Quantity.RELAY, 0.0))
    states = states_from_readings(FridgeSpec("fridge", "plug", "plug"), readings, since_s=1500)
    assert [one.detail for one in audit(states, 8, GuardSettings(), [])] == [
        "cut after a run of 50 s"
    ]
