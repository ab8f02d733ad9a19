from functools import cache

import numpy as np
import pytest

from coldloop.errors import InputError
from coldloop.fleet import open_loop
from coldloop.fleet.batch import Batch
from coldloop.fleet.compare import compare
from coldloop.fleet.config import load_study
from coldloop.fleet.kernel import COLUMNS
from coldloop.fleet.request_filter import RequestFilter
from coldloop.fleet.results import error_autocorrelation
from coldloop.fleet.signals import reference_pattern, signal_for
from coldloop.fleet.simulation import respond, simulate


def tracking_w(changes):
    return simulate("tindemans", changes).summary["tracking_std_w"]


@cache
def tracking_with_model_w(model):
    return tracking_w({"devices": 50_000, "controller.tindemans.model": model})


def test_the_pattern_is_the_authors_signal(shared):
    time_s, expected = np.loadtxt(
        shared / "reference/tindemans-signal.csv", delimiter=",", skiprows=1
    ).T
    assert reference_pattern(time_s) == pytest.approx(expected, abs=1e-8)


def test_tindemans_tracks_within_the_thermostats_limits():
    large = simulate("tindemans")
    assert large.summary["tracking_std_w"] <= 0.13
    assert large.summary["above_limit_c"] < 0.04  # one step of warming
    assert 0.75 <= tracking_w({"devices": 1000, "hours": 25}) <= 1.1


@pytest.mark.parametrize("model", ["common", "random"])
def test_a_wrong_model_costs_a_little(model):
    assert tracking_with_model_w("known") < tracking_with_model_w(model) < 0.5


def test_dropped_steps_delay_a_jump_and_no_more():
    series = simulate("tindemans", {"controller.tindemans.dropped": 0.5, "devices": 30_000}).series
    error_w = (series["power_w"] - series["target_w"]) / 30_000
    jump_w = 0.6 * series["baseline_w"].iloc[0] / 30_000
    assert error_w.loc[[8100, 8110, 8120]].tolist() == pytest.approx(
        [jump_w / 2, jump_w / 4, jump_w / 8], abs=0.7
    )
    assert error_w.abs().median() < 0.3


def test_doors_raise_the_baseline_and_are_tracked():
    changes = {"devices": 10_000, "hours": 24, "controller.name": "thermostat"}
    closed = simulate("tindemans", changes).series
    series = simulate("tindemans", changes | {"doors.openings_per_day": 20}).series
    rise = series["power_w"] / closed["baseline_w"] - 1
    assert rise.mean() == pytest.approx(20 * 20 * 24 / 86_400, abs=0.01)
    assert 20 < rise.idxmax() / 3600 < 21.5
    assert (series["power_w"] / series["baseline_w"]).std() < 0.03


def test_identical_fridges_repeat_their_error_each_cycle():
    kind = {"power_w": 70, "room_c": 20, "cold_c": -44, "lower_c": 2, "upper_c": 7, "tau_s": 7200}
    changes = {"fridges": [kind], "devices": 300, "hours": 12, "step_s": 2, "signal.std_hz": 0}
    series = simulate("tindemans", changes | {"signal.kind": "frequency"}).series
    correlation = error_autocorrelation(series, 4000)
    assert correlation.loc[2000:].idxmax() == pytest.approx(3086, abs=15)
    assert correlation.loc[2000:].max() > 0.8


@pytest.mark.slow
def test_the_biased_day_ranks_the_controllers(shared):
    path = str(shared / "data/frequency/ce_20260409_biased_low.csv")
    names = ["vrettos-calibrated", "vrettos", "simple-1", "simple-2"]
    table = compare("vrettos", names, {"signal.path": path, "devices": 8192}).table
    calibrated, proposed, *simple = table["reserve_mape_pct"]
    assert calibrated < proposed < min(simple)
    assert table.loc["vrettos", "temperature_shift_c"] < 1


def test_the_papers_offset_is_its_double_correction_and_calibration_removes_it():
    offsets = {}
    for name in ("vrettos", "vrettos-calibrated"):
        changes = {"devices": 4096, "controller.name": name}
        study = load_study("vrettos", changes | {"controller.vrettos-calibrated.gain_per_s": 0})
        late = respond(study, np.full(21_600, 49.984), 4).iloc[10_800:]
        offsets[name] = (late["power_w"] - late["baseline_w"]).mean() / late.attrs[
            "reserve_w"
        ] + 0.08
    assert offsets["vrettos"] == pytest.approx(0.035, abs=0.01)
    assert offsets["vrettos-calibrated"] == pytest.approx(0, abs=0.005)


def test_the_calibrated_variant_gives_way_before_the_food_warms():
    study = load_study("vrettos", {"devices": 2000, "controller.name": "vrettos-calibrated"})
    temperature_c = respond(study, np.full(3000, 49.8), 4)["temperature_c"]
    assert temperature_c.max() - temperature_c.iloc[0] == pytest.approx(2, abs=0.15)


def test_shifted_thermostats_line_up_and_rebound():
    frequency_hz = np.where(np.arange(7200) < 900, 59.8, 60)
    rebound = {}
    for name in ("short", "vrettos"):
        study = load_study("vrettos", {"devices": 8000, "controller.name": name})
        frame = respond(study, frequency_hz, 1)
        rebound[name] = (frame["power_w"] / frame["baseline_w"]).iloc[900:].max()
    assert rebound["short"] > 2
    assert rebound["vrettos"] < 1.25


def test_a_coarse_thermostat_spreads_the_limits_up_to_its_bound():
    spread = {}
    for bound_c in (100, 0.3):
        table = {"resolution_c": 0.1, "bound_c": bound_c}
        study = load_study("vrettos", {"devices": 2000, "controller.vrettos": table})
        shard, _ = open_loop.plan(study, signal_for(study))
        batch, steps = Batch(study, shard.controller, range(1)), len(shard.orders)
        batch.advance(shard.orders, np.zeros(steps), np.zeros((steps, len(COLUMNS)), np.int64))
        spread[bound_c] = batch["shift_c"].std()
    wanted_c = np.abs(shard.orders["shift_c"])
    assert spread[100] == pytest.approx(np.sqrt(0.88 * np.sum(wanted_c * 0.1)), rel=0.1)
    assert spread[0.3] < 0.25


def test_the_fleet_answers_after_its_delay_and_along_its_ramp():
    study = load_study("vrettos", {"devices": 50_000, "reserve.delay_s": 4, "reserve.ramp_s": 5})
    frame = respond(study, np.full(40, 49.8), 1)
    given = (frame["baseline_w"] - frame["power_w"]) / frame.attrs["reserve_w"]
    assert given.loc[[3, 4, 8, 39]].tolist() == pytest.approx([0, 0.2, 1 - 0.8**5, 1], abs=0.05)


@pytest.mark.parametrize("controller", ["vrettos", "ziras"])
def test_a_direct_share_comes_at_once_and_the_rest_along_the_ramp(controller):
    changes = {"devices": 50_000, "reserve.direct_share": 0.4, "reserve.ramp_s": 10}
    frame = respond("vrettos", np.full(40, 49.8), 1, changes, controller=controller)
    given = (frame["baseline_w"] - frame["power_w"]) / frame.attrs["reserve_w"]
    expected = [0.4 + 0.6 * (1 - 0.9**steps) for steps in (1, 10, 40)]
    assert given.loc[[0, 9, 39]].tolist() == pytest.approx(expected, abs=0.05)


def test_the_filter_gives_the_same_step_by_step_as_all_at_once():
    study, request = load_study("fcr-n"), np.sin(np.arange(50) / 3)
    in_a_closed_loop = RequestFilter(study)
    one_by_one = [in_a_closed_loop.apply(request[step : step + 1])[0] for step in range(50)]
    assert RequestFilter(study).apply(request).tolist() == one_by_one


@pytest.mark.parametrize("frequency_hz", [[], [50, np.nan], [0.01, -0.02]])
def test_a_bad_frequency_is_refused(frequency_hz):
    with pytest.raises(InputError, match="frequency"):
        respond("vrettos", frequency_hz, 1)
