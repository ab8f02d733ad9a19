import numpy as np
import pytest

from coldloop.metrics.events import figures_of_event, figures_of_events
from coldloop.metrics.trial import measure
from coldloop.site.events import ScriptEvent
from tests.metrics.support import readings, write_record

TIME_S = np.arange(200.0)


def frequency_hz(*levels):
    """50 Hz, and then each pair's frequency from its time on."""
    values = np.full(len(TIME_S), 50.0)
    for from_s, level_hz in levels:
        values[from_s:] = level_hz
    return values


def figures(values_hz, load_w=100):
    event = ScriptEvent(at_s=10, load_w=load_w)
    return figures_of_event(event, TIME_S, values_hz, nominal_hz=50, within_hz=0.05)


@pytest.mark.parametrize(
    ("levels", "load_w", "restore_time_s"),
    [
        pytest.param([], 100, 0, id="never left"),
        pytest.param([(11, 49.8)], 100, None, id="never back"),
        pytest.param([(11, 49.8), (50, 49.96)], 100, 40, id="back"),
        pytest.param([(11, 49.8), (50, 50.2)], 100, 40, id="overshoot"),
        pytest.param([(11, 49.8), (13, 50), (15, 49.9), (20, 50)], 100, 10, id="a swing"),
        pytest.param([(11, 49.8), (50, 50), (90, 49.7), (92, 50)], 100, 40, id="an inrush"),
        pytest.param([(11, 49.8), (20, 50), (90, 49.8), (150, 50)], 100, 140, id="a relapse"),
        pytest.param([(11, 49.8), (20, 50), (90, 49.8)], 100, None, id="a lasting relapse"),
        pytest.param([(11, 50.2), (30, 50)], -100, 20, id="a step down"),
        pytest.param([(0, 49.7), (11, 49.9)], -100, None, id="an overload eased"),
        pytest.param([(11, 49.8), (20, np.nan), (60, 50)], 100, 50, id="a gap"),
    ],
)
def test_the_restore_time(levels, load_w, restore_time_s):
    assert figures(frequency_hz(*levels), load_w).restore_time_s == restore_time_s


def test_each_event_has_the_time_until_the_next():
    events = [ScriptEvent(at_s=at_s, load_w=1) for at_s in (10, 100, 300)]
    values_hz = frequency_hz((11, 49.8), (101, 49.5), (150, 49))
    first, second, third = figures_of_events(
        events, TIME_S, values_hz, nominal_hz=50, within_hz=0, end_s=150
    )
    assert (first.nadir_hz, second.nadir_hz, third.nadir_hz) == (49.8, 49.5, None)
    assert (first.rocof_hz_per_s, second.rocof_hz_per_s) == pytest.approx((-0.2, -0.3))
    assert first.rms_error_hz == pytest.approx(0.2 * (89 / 90) ** 0.5)
    assert not third.was_never_restored


def test_the_release_is_given_apart(tmp_path):
    rows = readings("meter", "frequency", {99: 50, 111: 49.8, 150: 50, 201: 49.2, 210: 50.1})
    script = {"control_at_s": 100, "event": [{"at_s": 110, "load_w": 300}]}
    phases = [(100.0, "phase", "control"), (200.0, "phase", "release")]
    result = measure(write_record(tmp_path, script=script, readings=rows, events=phases))
    assert (result.nadir_hz, result.events[0].nadir_hz) == (49.8, 49.8)
    assert (result.release.at_s, result.release.nadir_hz) == (200, 49.2)
    assert not result.had_nothing_to_restore


@pytest.mark.parametrize(("reading_hz", "collapsed_at_s"), [(38.6, 50), (46, None), (0, None)])
def test_a_real_meter_shows_a_collapse_and_garbage_does_not(tmp_path, reading_hz, collapsed_at_s):
    rows = readings("meter", "frequency", {10: 50, 50: reading_hz, 101: 50})
    assert measure(write_record(tmp_path, readings=rows)).collapsed_at_s == collapsed_at_s
