"""Tindemans and Strbac (2021): tracking by fleet size and step, model error and door openings."""

from typing import Any

from coldloop.fleet.results import Result
from coldloop.fleet.simulation import simulate
from coldloop.papers.row import Row, alike, claim, near
from coldloop.work import Progress, part_of

_CASES: dict[str, dict[str, Any]] = {
    "small": {"hours": 25, "devices": 1000},
    "large": {"hours": 25},
    "fine": {"hours": 25, "step_s": 1},
    "doors": {"hours": 24, "doors.openings_per_day": 20},
    "known": {},
    "common": {"controller.tindemans.model": "common"},
    "random": {"controller.tindemans.model": "random"},
    "fixed": {"step_s": 20},
    "dropped": {"controller.tindemans.dropped": 0.5},
}
_ONE_DRAW = (
    "chance: the published figure and ours are each one draw of a fleet, and seeds differ by "
    "about the tolerance"
)


def rows(seed: int, progress: Progress) -> list[Row]:
    runs = {
        name: simulate(
            "tindemans", case | {"seed": seed}, progress=part_of(progress, n, len(_CASES))
        )
        for n, (name, case) in enumerate(_CASES.items())
    }
    std_w = {name: run.summary["tracking_std_w"] for name, run in runs.items()}
    wrong_w = max(std_w["common"], std_w["random"])
    return [
        near("Error, 1,000 fridges (W)", 0.864, std_w["small"], if_not=_ONE_DRAW),
        near("Error, 100,000 fridges (W)", 0.116, std_w["large"], if_not=_ONE_DRAW),
        near("Error, 100,000 at 1 s steps (W)", 0.098, std_w["fine"], if_not=_ONE_DRAW),
        *_door_rows(runs["doors"]),
        claim(
            "Error with a wrong model (W)",
            "slightly larger",
            wrong_w,
            std_w["known"] < wrong_w < 0.5,
            f"above the {std_w['known']:.3f} of a known model, and below a tenth of the 5 W swing",
        ),
        alike(
            "Median error at 20 s steps, and with half of 10 s steps dropped (W)",
            "similar",
            [_median_error_w(runs[name]) for name in ("fixed", "dropped")],
            if_not="a step of random length is on average met later than a fixed one of the same "
            "mean; the paper judged the likeness by eye",
        ),
    ]


def _median_error_w(run: Result) -> float:
    return float(
        (run.series["power_w"] - run.series["target_w"]).abs().median() / run.study.devices
    )


def _door_rows(run: Result) -> list[Row]:
    closed = simulate(run.study, {"doors.openings_per_day": 0, "controller.name": "thermostat"})
    rise_pct = 100 * (run.series["uncontrolled_w"] / closed.series["baseline_w"] - 1)
    mean_pct, peak_pct = float(rise_pct.mean()), float(rise_pct.max())
    error_w = float(
        (run.series["power_w"] - run.series["target_w"]).abs().max() / run.study.devices
    )
    return [
        near("Doors: mean rise in power (%)", 11, mean_pct),
        near("Doors: peak rise in power (%)", 44, peak_pct),
        claim("Doors: largest error (W)", "within 2", error_w, error_w <= 2, "at most 2"),
    ]
