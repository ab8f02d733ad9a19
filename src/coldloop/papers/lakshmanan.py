"""The figures of Lakshmanan, Marinelli, Hu and Bindner (2016), from simulated trials."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean, median

import numpy as np

from coldloop.bench.operator import Operator, Status
from coldloop.errors import ColdloopError
from coldloop.metrics.trial import TrialResult
from coldloop.papers.row import Row, Worth, claim, near
from coldloop.plant.population import draw_fleet
from coldloop.plant.thermal import time_to_reach
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig
from coldloop.trial.run import run_trial
from coldloop.trial.series import run_trials
from coldloop.work import Progress

TRIALS = 16
_MEAN_POWER_W = 1250.0
_LOOK_EVERY_S = 300.0


def papers_trials(
    seed: int, count: int, out: str | Path, progress: Progress | None = None
) -> list[TrialResult]:
    """Trials of the paper's own policy, which has no rule for a recovery that stalls."""
    overrides = {"seed": seed, "policy.syslab.step_when_stalled": False}
    config = load_config(TrialConfig, "syslab", overrides)
    trials = run_trials(config, out, "syslab", count, progress=progress)
    if len(trials) < count or trials[-1].stopped_by:
        raise ColdloopError(f"stopped by {trials[-1].stopped_by or 'an unreleased fridge'}")
    return trials


def rows(seed: int, progress: Progress) -> list[Row]:
    with tempfile.TemporaryDirectory() as out:
        trials = papers_trials(seed, TRIALS, out, progress)
    error_pct = median(off_time_errors_pct(seed, hours=8))
    prediction = claim(
        "Error of the predicted OFF time (%)",
        "within 5",
        error_pct,
        error_pct <= 5,
        "a median of at most 5; the paper's fridges were real, and these are simulated, with "
        "closed doors and assumed sensor noise",
        Worth.OURS,
    )
    return [*_step_rows(trials), *restoration_rows(trials), prediction]


def _step_rows(trials: Sequence[TrialResult]) -> list[Row]:
    steps = [step for trial in trials for step in trial.steps]
    response_s = fmean(step.response_time_s for step in steps if step.response_time_s)
    reduction_w = fmean(step.reduction_w for step in steps)
    mean = f"the mean of {len(trials)} trials"
    return [
        near(
            "Frequency after the disturbance (Hz)",
            49,
            fmean(trial.nadir_hz or np.nan for trial in trials),
            Worth.FITTED,
            basis=f"{mean}; the inertia is fitted to this",
            nominal=50,
        ),
        near(
            "Response time of a step (s)",
            23.8,
            response_s,
            Worth.FITTED,
            basis=f"{mean}; the battery's lag is chosen to fill the 5 s that the links leave",
        ),
        near(
            "Reduction of a step (W)",
            312,
            reduction_w,
            basis=f"{mean}; the policy aims at 300 W, and the spread of ratings is assumed",
        ),
        near(
            "Ramp rate (% a minute)",
            63,
            100 * reduction_w / _MEAN_POWER_W / (response_s / 60),
            Worth.FITTED,
            basis="the reduction over 1,250 W over the response time",
        ),
    ]


def restoration_rows(trials: Sequence[TrialResult]) -> list[Row]:
    """A trial with nothing to restore is left out. One that never restores leaves no mean."""
    needed = [trial for trial in trials if trial.needed_restoring]
    times_s = [trial.restore_time_s for trial in needed if trial.restore_time_s is not None]
    never = len(needed) - len(times_s)
    basis = (
        f"the mean of the {len(needed)} trials that needed restoring; the damping is fitted to "
        "the paper's Table 1"
    )
    stalls = "compressors that start can stall the recovery above the policy's trigger"
    if never:
        stalls = f"{never} of {len(needed)} trials never reached 50 Hz: {stalls}"
    steps = fmean(len(trial.steps) for trial in needed) if needed else None
    restore_s = fmean(times_s) if times_s and not never else None
    return [
        near("Steps to 50 Hz", 2, steps, Worth.FITTED, basis=basis),
        near("Time to 50 Hz (s)", 120, restore_s, Worth.FITTED, basis=basis, if_not=stalls),
    ]


def off_time_errors_pct(seed: int, hours: float) -> list[float]:
    """Every five minutes, each running fridge's prediction against the truth, with closed doors."""
    undisturbed = {
        "script.disturb_w": 0,
        "script.control_at_s": 3600 * hours,
        "periods.cycle_s": 10,
    }
    overrides = undisturbed | {"seed": seed, "lab.fleet.doors_per_day": 0, "periods.meter_s": 4}
    config = load_config(TrialConfig, "syslab", overrides)
    true_fridges = draw_fleet(config.lab.fleet, config.simulated_fridges, seed)
    errors: list[float] = []
    next_s = 0.0

    def compare(status: Status) -> None:
        nonlocal next_s
        time_s, fridges = status.snapshot.time_s, status.snapshot.fridges
        if time_s >= 3600 * hours:
            operator.stop("the end of the scoring")
        if time_s >= next_s:
            next_s = time_s + _LOOK_EVERY_S
            for fridge in np.flatnonzero(fridges.running & np.isfinite(fridges.off_time_s)):
                model, now_c = (
                    true_fridges[fridge].model,
                    true_fridges[fridge].temperature_c(time_s),
                )
                true_s = time_to_reach(now_c, model.upper_c, model.room_c, model.tau_s)
                errors.append(float(100 * abs(fridges.off_time_s[fridge] / true_s - 1)))

    operator = Operator(compare)
    with tempfile.TemporaryDirectory() as out:
        run_trial(config, out, operator=operator)
    return errors
