import numpy as np
import pytest

from coldloop.control.estimate.cycles import find_runs

TIME_S = np.arange(0, 12_000, 5.0)
RUNNING = TIME_S % 3000 // 1000 == 1


def during(start_s, length_s):
    return (start_s <= TIME_S % 3000) & (start_s + length_s > TIME_S % 3000)


@pytest.mark.parametrize(
    "power_w",
    [
        pytest.param(100.0 * RUNNING, id="clean"),
        pytest.param(100.0 * RUNNING + 1400 * during(1000, 10), id="inrush"),
        pytest.param(100.0 * RUNNING + 15 * during(300, 200), id="lamp"),
        pytest.param(100.0 * RUNNING + 900 * during(2500, 40), id="pulse"),
        pytest.param(100.0 * (RUNNING & ~during(1500, 20)), id="dropout"),
        pytest.param(100.0 * RUNNING + 17 + 20 * during(200, 30), id="high idle with pulses"),
        pytest.param(np.where(during(1300, 400), np.nan, 100.0 * RUNNING), id="gap in a run"),
    ],
)
def test_disturbances_change_no_run(power_w):
    runs = [run for run in find_runs(TIME_S, power_w) if run.running]
    assert [run.start_s for run in runs] == pytest.approx([1000, 4000, 7000, 10_000], abs=5)
    assert [run.end_s - run.start_s for run in runs] == pytest.approx([1000] * 4, abs=5)


def test_an_idle_level_above_30_w_is_learnt():
    runs = find_runs(TIME_S, 120.0 * RUNNING + 40)
    assert [run.start_s for run in runs if run.running][-3:] == pytest.approx(
        [4000, 7000, 10_000], abs=5
    )


def test_a_start_hidden_in_a_gap_is_not_timed():
    power_w = np.where((TIME_S > 3700) & (TIME_S < 4300), np.nan, 100.0 * RUNNING)
    assert [run.complete for run in find_runs(TIME_S, power_w) if run.running] == [
        True,
        False,
        True,
        True,
    ]


def test_a_compressor_that_never_stops_has_no_cycle():
    (run,) = find_runs(TIME_S, np.full(len(TIME_S), 45.0))
    assert run.running
    assert not run.complete
