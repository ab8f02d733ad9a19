import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from coldloop.control.laws import tindemans
from coldloop.fleet import dice, open_loop, shards
from coldloop.fleet.batch import Batch, sample
from coldloop.fleet.compiled import compiled
from coldloop.fleet.config import load_study
from coldloop.fleet.kernel import COLUMNS, PER_C, RUNNING, STARTS, TEMPERATURE
from coldloop.fleet.signals import StudySignal, reference_pattern, signal_for
from coldloop.fleet.simulation import simulate

ONE_TYPE = {"power_w": 100, "room_c": 20, "cold_c": -44, "lower_c": 2, "upper_c": 7, "tau_s": 7200}
ON_S, OFF_S = 7200 * np.log(51 / 46), 7200 * np.log(18 / 13)


def test_one_fridge_cycles_as_the_closed_form_says():
    changes = {"fridges": [ONE_TYPE], "devices": 1, "step_s": 1, "controller.name": "thermostat"}
    result = simulate("tindemans", changes)
    running = result.samples["running_1"].to_numpy()
    edges = np.flatnonzero(np.diff(running))
    lengths, states = np.diff(edges), running[edges[1:]]
    assert lengths[states] == pytest.approx(ON_S, abs=2)
    assert lengths[~states] == pytest.approx(OFF_S, abs=5)
    assert (result.series["power_w"] == 100 * running).all()
    assert result.series["baseline_w"].iloc[0] == pytest.approx(100 * ON_S / (ON_S + OFF_S), 1e-3)


def test_a_fleet_starts_steady_and_its_baseline_includes_the_surge():
    changes = {"fridges.1.surge": 2, "devices": 20_000, "hours": 1, "controller.name": "thermostat"}
    series = simulate("vrettos", changes).series
    ratio = series["power_w"] / series["baseline_w"]
    assert ratio.mean() == pytest.approx(1, abs=0.005)  # the surge is 4 % of it
    assert (ratio - 1).abs().max() < 0.05


def test_no_controller_breaks_a_lockout():
    changes = {"fridges.1.lock_on_s": 60, "fridges.1.lock_off_s": 180, "signal.std_hz": 0.15}
    samples = simulate("vrettos", changes | {"devices": 16, "sampled": 16, "hours": 6}).samples
    shortest = {True: [], False: []}
    for _, column in samples.filter(like="running").items():
        edges = np.flatnonzero(np.diff(column))
        for state, length in zip(column.to_numpy()[edges[1:]], np.diff(edges), strict=True):
            shortest[state].append(length)
    assert (min(shortest[True]), min(shortest[False])) == (60, 180)


def test_any_split_gives_the_same_bits():
    study = load_study("vrettos", {"devices": 13_001, "hours": 0.1})
    whole, _ = open_loop.plan(study, signal_for(study))
    expected = whole()
    for count in (2, 3, 100):
        parts = [pickle.loads(pickle.dumps(part))() for part in whole.split(count)]
        merged = shards.merge(reversed(parts))
        for name, value in vars(expected).items():
            np.testing.assert_array_equal(getattr(merged, name), value)


def test_a_seed_fixes_the_result_on_any_number_of_threads():
    changes = {"devices": 9000, "hours": 1.5}
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(2) as two:
        first, second = (simulate("tindemans", changes, executor=pool) for pool in (one, two))
    pd.testing.assert_frame_equal(first.series, second.series, check_exact=True)
    assert not first.series.equals(simulate("tindemans", changes | {"seed": 2}).series)


def test_stepping_in_pieces_equals_stepping_at_once():
    study = load_study("vrettos", {"devices": 700, "hours": 0.1})
    shard, _ = open_loop.plan(study, signal_for(study))
    batch, sums = Batch(study, shard.controller, range(1)), np.zeros((360, len(COLUMNS)), np.int64)
    for piece in (slice(0, 1), slice(1, 200), slice(200, 360)):
        batch.advance(shard.orders[piece], np.zeros(360), sums[piece])
    np.testing.assert_array_equal(sums, shard().sums)


@pytest.mark.slow
def test_the_kernel_agrees_statistically_with_the_plain_step():
    reference = reference_pattern(np.arange(7000, 9000, 10.0))
    rng, running_count, starts, devices = np.random.default_rng(0), np.zeros(len(reference)), 0, 600
    fridge = tindemans.Model(*map(float, tindemans.model(20, -44, 2, 7, 7200, 0.9)))
    for time_s in (np.arange(devices) + 0.5) / devices * (ON_S + OFF_S):
        running, memory = time_s < ON_S, tindemans.Memory()
        start_c, age_s = (7, time_s) if running else (2, time_s - ON_S)
        temperature_c = start_c + ((-44 if running else 20) - start_c) * -np.expm1(-age_s / 7200)
        for step, requested in enumerate(reference):
            before = running
            running, memory = tindemans.step(
                fridge, memory, running, temperature_c, requested, 10, rng.random()
            )
            temperature_c += ((-44 if running else 20) - temperature_c) * -np.expm1(-10 / 7200)
            running_count[step] += running
            starts += running and not before

    study = load_study("tindemans", {"fridges": [ONE_TYPE], "devices": 50_000})
    signal = StudySignal(reference, "", None)
    sums = open_loop.plan(study, signal)[0]().sums / study.devices
    sigma = np.sqrt(0.25 * 0.75 / devices)
    assert np.abs(running_count / devices - sums[:, RUNNING]).max() < 3.5 * sigma
    assert starts / devices == pytest.approx(sums[:, STARTS].sum(), abs=3 / np.sqrt(devices))


def _rolls(offsets, table):
    for step in range(table.shape[0]):
        for device in range(table.shape[1]):
            key = dice.key(7, device // dice.GROUP, step)
            bits = dice.roll(key, offsets[device % dice.GROUP])
            table[step, device, 0] = dice.chance(bits)
            table[step, device, 1] = dice.chance(dice.reroll(bits))
            table[step, device, 2] = dice.chance(
                dice.roll(key >> np.uint64(32), offsets[device % dice.GROUP])
            )


def test_the_dice_are_uniform_and_uncorrelated_between_devices_steps_and_uses():
    table = np.empty((2048, 2 * dice.GROUP, 3))
    compiled(_rolls)(dice.offsets(dice.GROUP), table)
    counts = np.histogram(table, 1024, (0, 1))[0]
    assert counts.var() / counts.mean() == pytest.approx(1, abs=4 * np.sqrt(2 / 1024))
    first = table[:, :, 0]
    for streams in (first.T, first[:512], table.reshape(-1, 3).T):
        scores = np.corrcoef(streams)[np.triu_indices(len(streams), 1)] * np.sqrt(streams.shape[1])
        assert np.abs(scores).max() < 5.3
        assert len(scores) < 100 or scores.std() == pytest.approx(1, abs=0.02)
    rare = (first < 0.01).sum(axis=1)  # switching uses the tail, which must not come in bursts
    assert rare.var() / rare.mean() == pytest.approx(0.99, abs=0.12)


@pytest.mark.slow
def test_single_precision_does_not_drift_over_ten_days():
    temperatures_c = []
    for precision in ("single", "double"):
        study = load_study("vrettos", {"devices": 256, "hours": 240, "precision": precision})
        sums = open_loop.plan(study, signal_for(study))[0]().sums
        temperatures_c.append(sums[:, TEMPERATURE].reshape(10, -1).mean(axis=1) / PER_C / 256)
    assert temperatures_c[0] == pytest.approx(temperatures_c[1], abs=0.015)


def test_types_make_up_the_fleet_by_their_weights():
    types = [ONE_TYPE | {"weight": 3}, ONE_TYPE | {"power_w": 200}]
    fridges = sample(load_study("tindemans", {"fridges": types, "devices": 1000}))
    assert (fridges.power_w == 200).sum() == pytest.approx(250, abs=2)
