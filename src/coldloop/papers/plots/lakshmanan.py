"""Lakshmanan, Marinelli, Hu and Bindner (2016): Fig. 8 and the spread in Table 1."""

from collections.abc import Sequence
from functools import lru_cache
from statistics import fmean, stdev

import numpy as np
from matplotlib.axes import Axes

from coldloop.control.site import METER
from coldloop.devices import Quantity
from coldloop.metrics.trial import TrialResult
from coldloop.papers.exhibit import Exhibit, Sweeper
from coldloop.papers.lakshmanan import papers_trials
from coldloop.papers.row import TOLERANCE, Worth, claim, near
from coldloop.records.trial import RecordedTrial
from coldloop.reports.page import BLUE, GREY

_TRIALS = 8
_METHOD = f"{_TRIALS} simulated trials of 25 fridges under the paper's policy, as in the paper."
_TABLE_1 = {
    "Response time (s)": [23, 26, 25, 25, 24, 26, 23, 23, 18, 20, 22, 26, 26, 26, 25, 23],
    "Reduction (W)": [
        360,
        360,
        300,
        320,
        250,
        370,
        270,
        270,
        230,
        250,
        400,
        310,
        340,
        310,
        400,
        250,
    ],
    "Time to 50 Hz (s)": [117, 121, 121, 127, 120, 109, 124, 122],
}
"""Each step's figures, and each trial's."""
_CAUSES = {
    "Response time (s)": "the simulated links and battery vary less than the real ones did",
    "Reduction (W)": "the compressors' ratings are assumed, as the paper gives only their sum",
    "Time to 50 Hz (s)": "each simulated trial draws a new fleet, whose thermostats then help or "
    "hinder the recovery by chance; the paper repeated its trial on one fleet",
}


@lru_cache(maxsize=1)
def _trials(sweeper: Sweeper) -> list[TrialResult]:
    """A sweep would keep neither the trials' steps nor their frequency."""
    return papers_trials(sweeper.seed, _TRIALS, sweeper.folder)


def repeated_trials(sweeper: Sweeper) -> Exhibit:
    trials, frequencies_hz, rises_hz = _trials(sweeper), [], []
    for trial in trials:
        run = RecordedTrial(trial.run_dir)
        frequency_hz = run.series(Quantity.FREQUENCY)[METER].dropna()
        frequency_hz.index -= run.script_start_s
        frequencies_hz.append(frequency_hz.loc[450:850])
        at_control_hz = np.interp(run.script.control_at_s, frequency_hz.index, frequency_hz)
        rises_hz.append(at_control_hz - frequency_hz.loc[: run.script.control_at_s].min())

    def draw(panels: list[Axes]) -> None:
        (axes,) = panels
        for frequency_hz in frequencies_hz:
            axes.plot(frequency_hz, color=BLUE, lw=1, alpha=0.7)
        axes.axvline(600, color=GREY, ls="--")
        axes.set(title="Frequency (Hz); control begins at the dashed line", xlabel="Time (s)")

    restored = sum(trial.restore_time_s is not None for trial in trials)
    rows = [
        claim(
            "Fig. 8: trials that reach 50 Hz",
            "all",
            f"{restored} of {_TRIALS}",
            restored == _TRIALS,
            "all",
            if_not="compressors that start can stall the recovery above the policy's trigger",
        ),
        claim(
            "Fig. 8: rise between the disturbance and control (Hz)",
            "none",
            fmean(rises_hz),
            fmean(rises_hz) <= TOLERANCE,
            f"a mean within {100 * TOLERANCE:g} % of the 1 Hz drop",
            if_not="the damping that is fitted to Table 1 also lifts the frequency by itself",
        ),
    ]
    says = (
        "the frequency falls by 1 Hz in a minute and stays there until control begins. Each of "
        "eight trials then reaches 50 Hz in two steps."
    )
    return Exhibit("Fig. 8: eight trials", says, _METHOD, rows, draw, (1, 1))


def spread(sweeper: Sweeper) -> Exhibit:
    trials = _trials(sweeper)
    steps = [step for trial in trials for step in trial.steps]
    ours: dict[str, Sequence[float]] = {
        "Response time (s)": [step.response_time_s for step in steps if step.response_time_s],
        "Reduction (W)": [step.reduction_w for step in steps],
        "Time to 50 Hz (s)": [trial.restore_time_s for trial in trials if trial.restore_time_s],
    }

    def draw(panels: list[Axes]) -> None:
        for axes, name in zip(panels, _TABLE_1, strict=True):
            for place, (values, colour) in enumerate(((_TABLE_1[name], GREY), (ours[name], BLUE))):
                side_by_side = place + np.linspace(-0.2, 0.2, len(values))
                axes.plot(side_by_side, values, "o", ms=4, color=colour)
            axes.set_xticks([0, 1], ["published", "ours"])
            axes.set(title=name, xlim=(-0.5, 1.5))

    rows = [
        near(
            f"Table 1: standard deviation of the {name[0].lower()}{name[1:]}",
            round(stdev(published), 1),
            stdev(ours[name]) if len(ours[name]) > 1 else None,
            Worth.FITTED if name == "Time to 50 Hz (s)" else Worth.INDEPENDENT,
            basis=f"a deviation of {len(published)} values is uncertain by more than this",
            if_not=_CAUSES[name],
        )
        for name, published in _TABLE_1.items()
    ]
    says = (
        "a step responds in 18 to 26 s and sheds 230 to 400 W, and a trial reaches 50 Hz in 109 to "
        "127 s."
    )
    method = f"{_METHOD} A dot for each step, or for each trial that reached 50 Hz."
    return Exhibit("Table 1: the spread", says, method, rows, draw, (1, 3))


EXHIBITS = (repeated_trials, spread)
