"""Ziras, Vrettos and You (2018): nadirs, stability limits and the loss of controllability."""

from collections.abc import Iterator

import numpy as np

from coldloop.fleet.config import Study, load_study
from coldloop.fleet.delays import is_safe, is_stable, longest_step_s, without_constraints
from coldloop.fleet.results import Result
from coldloop.fleet.simulation import simulate
from coldloop.papers.row import Row, Worth, claim, near
from coldloop.work import Progress

_ROWS = 9
_FITTED = "the tie line's constant is fitted to these two limits"
HALVED_LOCKOUTS = {
    "fridges.1.lock_on_s": {"mean": 45, "std": 3.75},
    "fridges.1.lock_off_s": {"mean": 140, "std": 23.3},
}
OTHER_SWINGS = (
    "the index depends on how many fridges the load's swings have locked before the loss, and "
    "those swings are assumed"
)


def rows(seed: int, progress: Progress) -> list[Row]:
    study = load_study("ziras", {"seed": seed})
    found = []
    for part in (_stability(without_constraints(study)), _controllability(study)):
        for row in part:
            found.append(row)
            progress(len(found) / _ROWS)
    return found


def _stability(ideal: Study) -> Iterator[Row]:
    generators = simulate(ideal, {"grid.fleet_share": 0})
    yield near(
        "Nadir with generators (Hz)",
        49.7,
        generators.summary["nadir_hz"],
        basis="the generators' ramp limits are assumed",
        if_not="the paper gives no ramp limit, and the assumed 30 s may be slower than its own",
        nominal=50,
    )
    yield near("Nadir with fridges (Hz)", 49.85, simulate(ideal).summary["nadir_hz"], nominal=50)
    basis = "it follows from the fitted tie line"
    yield near("Inter-area mode (Hz)", 0.2, _swing_hz(generators), Worth.FITTED, basis=basis)
    for inertia_s, published_s in ((6, 0.8), (3, 0.5)):
        step_s = longest_step_s(load_study(ideal, {"grid.inertia_s": inertia_s}), is_stable)
        figure = f"Longest stable PRT, H = {inertia_s} s (s)"
        yield near(figure, published_s, step_s, Worth.FITTED, basis=_FITTED)
    stable = is_stable(simulate(ideal, {"step_s": 1, "reserve.ramp_s": 3}).summary)
    verdict = "stable" if stable else "unstable"
    yield claim("PRT 1 s with a 3 s ramp", "stable", verdict, stable, "the swing at least halves")


def _swing_hz(run: Result) -> float:
    slip_hz = (run.series["frequency_hz"] - run.series["other_frequency_hz"]).to_numpy()
    spectrum = np.abs(np.fft.rfft(slip_hz - slip_hz.mean()))
    return float(np.fft.rfftfreq(len(slip_hz), run.study.step_s)[spectrum.argmax()])


def _controllability(study: Study) -> Iterator[Row]:
    lost_s = round(longest_step_s(study, is_safe) + 0.1, 1)
    yield near("Controllability lost from PRT (s)", 0.3, lost_s, if_not=OTHER_SWINGS)
    halved = load_study(study, HALVED_LOCKOUTS | {"step_s": 0.6})
    index = simulate(halved).summary["controllability"]
    figure = "Least index, halved lockouts, PRT 0.6 s"
    yield claim(figure, "control is lost", index, index <= 0, "at most 0", if_not=OTHER_SWINGS)
    index = simulate(halved, {"controller.ziras.supervisor": True}).summary["controllability"]
    criterion = "above 0; the supervisor is set to act at 0.05"
    yield claim("The same with the supervisor", "control is kept", index, index > 0, criterion)
