"""Mistakes in a user's own grid that would give a plausible wrong number."""

import math

import numpy as np
import pytest

import coldloop
from coldloop.grids import Grid, Settings
from coldloop.grids.event import event_figures
from tests.grids.support import study
from tests.trial.support import SMALL


class RampSettings(Settings):
    start_hz: float = 50.0
    hz_per_s: float = -0.01
    steps_held: int = 1


class Ramp(Grid):
    settings_model = RampSettings
    step_s = 0.1
    count = 0

    def step(self, duration_s, load_w):
        self.count += 1
        time_s = (self.count - self.count % self.settings.steps_held) * duration_s
        return [self.settings.start_hz + self.settings.hz_per_s * time_s - self.nominal_hz]


def in_a_study(out, kind, event, **settings):
    grid = {"name": kind, kind.__name__: settings, "event": event}
    result = coldloop.simulate(study(grid, 6, devices=100))
    return result.summary, " ".join(result.warnings)


def in_a_trial(out, kind, event, **settings):
    script = {"observe_max_s": 60, "control_at_s": 2, "control_for_s": 4, "disturb_for_s": 1}
    changes = {"lab.grid": {kind.__name__: settings, "event": event}, "lab.fleet.count": 2}
    changes |= {f"script.{key}": value for key, value in script.items()}
    (trial,) = coldloop.run("syslab", SMALL | changes, grid=kind, out=out)
    return coldloop.open_run(trial.run_dir).meta["grid_event"]["runs"]["with"], " ".join(
        trial.warnings
    )


in_both = pytest.mark.parametrize("run", [in_a_study, in_a_trial])


@in_both
@pytest.mark.parametrize(
    ("start_hz", "message"),
    [(60, "starts at 60 Hz, but nominal_hz is 50"), (100, "return the frequency less nominal_hz")],
)
def test_a_first_frequency_far_from_nominal_is_refused(run, start_hz, message, tmp_path):
    with pytest.raises(coldloop.ColdloopError, match=message):
        run(tmp_path, Ramp, {"at_s": 1}, start_hz=start_hz)


@in_both
def test_a_grid_with_a_nominal_frequency_of_its_own_is_refused(run, tmp_path):
    class American(Ramp):
        def __init__(self, settings, buses, nominal_hz):
            super().__init__(settings, buses, 60.0)

    with pytest.raises(coldloop.InputError, match=r"is a 60 Hz grid; set grid\.nominal_hz"):
        run(tmp_path, American, {"at_s": 1}, start_hz=60)


@in_both
def test_held_values_give_no_rate_of_change(run, tmp_path):
    figures, _ = run(tmp_path, Ramp, {"at_s": 1}, steps_held=10)
    assert figures["rocof_hz_per_s"] is None


@in_both
def test_the_assumed_start_is_in_no_figure(run, tmp_path):
    figures, _ = run(tmp_path, Ramp, {"at_s": 0}, start_hz=50.1, hz_per_s=0.01)
    assert figures["rocof_hz_per_s"] == pytest.approx(0.01)
    assert figures["nadir_hz"] > 50.1


@in_both
def test_a_grid_that_ignores_its_load_gets_a_warning(run, tmp_path):
    _, warnings = run(tmp_path, Ramp, {"at_s": 1, "load_w": 1000}, hz_per_s=0)
    assert "never moved, though its load did" in warnings


@pytest.mark.slow
def test_the_result_and_its_report_say_why_there_is_no_rate_of_change(tmp_path):
    grid = {"name": Ramp, "Ramp": {"steps_held": 10}, "event": {"at_s": 1}}
    result = coldloop.simulate(study(grid, 6, devices=100))
    assert "renews its frequency too seldom" in result.warnings[-1]
    assert "<td>not given</td>" in result.report(tmp_path).read_text(encoding="utf-8")


@pytest.mark.parametrize("start_hz", [50, 49.9, 50.02])
@pytest.mark.parametrize("period_s", [0.1, 0.2, 0.25, 0.3, 0.5, 0.7, 1, 2])
@pytest.mark.parametrize("event_step", [0, 3, 25, 29, 30])
def test_the_rate_of_change_of_a_ramp_is_right_or_not_given(start_hz, period_s, event_step):
    published_s = [math.floor(step / 10 / period_s + 1e-9) * period_s for step in range(100)]
    frequency_hz = np.array([start_hz - 0.01 * one if one else 50.0 for one in published_s])
    found = event_figures(frequency_hz, 0.1, 0.01, event_step, disturbed=False).rocof_hz_per_s
    if period_s in (0.1, 0.25, 0.5):
        assert found == pytest.approx(-0.01)
    else:
        assert found is None
