"""Which samples count as new. Each stream here has ten samples a second."""

import math

import pytest

from coldloop_drivers.villas.formats import VillasSample
from coldloop_drivers.villas.freshness import Freshness

DATE_S = 1_800_000_000


def sample(sequence, origin_s=None, values=(50.0,)):
    return VillasSample(values, sequence, None if origin_s is None else round(origin_s * 1e9))


def stream(first, count, origin_s=None):
    return [
        sample(first + step, None if origin_s is None else origin_s + step / 10)
        for step in range(count)
    ]


def fresh(samples):
    judge = Freshness()
    return [judge.doubt(one, step / 10) is None for step, one in enumerate(samples)]


def outage_s(before, after):
    """How long it takes until `after` is taken up. It must then stay fresh."""
    verdicts = fresh(before + after)[len(before) :]
    assert all(verdicts[verdicts.index(True) :])
    return verdicts.index(True) / 10


@pytest.mark.parametrize(
    "make",
    [sample, lambda n: sample(n, DATE_S + n / 10), lambda n: sample(None, n / 10)],
    ids=["sequence", "both", "origin"],
)
def test_repeated_and_reordered_samples_are_not_fresh(make):
    order = [5, 5, 7, 6, 8, 2, 8, 9]
    assert fresh(map(make, order)) == [True, False, True, False, True, False, False, True]


def test_a_new_time_does_not_make_an_old_sequence_number_fresh():
    assert fresh([sample(9, DATE_S), sample(9, DATE_S + 0.1), sample(8, DATE_S + 0.2)]) == [1, 0, 0]


def test_with_no_header_only_a_change_is_fresh():
    values = [50.0, 50.0, 49.9, math.nan, float("nan")]
    assert fresh(sample(None, values=(one,)) for one in values) == [1, 0, 1, 1, 0]


def test_a_sample_of_another_length_is_not_fresh():
    assert fresh([sample(1), sample(2, values=(50.0, 1.0)), sample(3)]) == [True, False, True]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (stream(1000, 20), stream(0, 30)),
        (stream(1000, 20, origin_s=100), stream(0, 30, origin_s=0)),
        (stream(1000, 20, DATE_S), stream(0, 30, DATE_S + 2)),
        (stream(2**32 - 20, 20), stream(0, 30)),
        ([*stream(0, 20), sample(10**9)], stream(20, 30)),
    ],
    ids=["no time", "simulation time", "dates", "a counter that wraps", "one wild number"],
)
def test_a_restarted_simulator_is_taken_up_after_a_second(before, after):
    assert outage_s(before, after) == pytest.approx(1, abs=0.11)


def test_old_samples_do_not_take_over_while_new_ones_come():
    both = [one for pair in zip(stream(1000, 50), stream(0, 50), strict=True) for one in pair]
    assert fresh(both) == [True, False] * 50


def test_old_dates_are_believed_only_as_a_clock_that_was_set_back():
    before = stream(1000, 20, DATE_S)
    assert outage_s(before, stream(0, 700, DATE_S - 100)) == pytest.approx(60, abs=0.11)


def test_samples_that_were_held_up_are_not_fresh_though_they_are_in_order():
    judge, samples = Freshness(), stream(0, 40, DATE_S)
    assert judge.doubt(samples[0], 0) is None
    verdicts = [judge.doubt(one, 3.95) for one in samples[1:]]
    assert verdicts == ["samples that come over 1 s late"] * 29 + [None] * 10


def test_a_gateway_that_repeats_a_dead_simulators_last_sample_is_never_taken_up():
    assert not any(fresh(sample(number, DATE_S) for number in range(2000))[11:])


def test_a_slow_clock_and_slow_simulation_time_are_no_delay():
    assert all(fresh(sample(step, DATE_S + step * 0.09995) for step in range(30_000)))
    assert all(fresh(sample(step, step * 0.01) for step in range(100)))
