"""How slowly fridges may respond before they upset a grid, by its inertia and their ramp."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from coldloop.errors import InputError
from coldloop.fleet.config import ReserveAreas, Study, load_study
from coldloop.fleet.simulation import simulate
from coldloop.settings import ConfigSource
from coldloop.work import Progress

LONGEST_S = 3.0
_MOST_DEVICES = 10_000


def without_constraints(study: Study) -> Study:
    """The study with fridges that have no lockouts and no inrush."""
    keys = product(range(1, len(study.fridges) + 1), ("surge", "lock_on_s", "lock_off_s"))
    return load_study(study, {f"fridges.{number}.{key}": 0 for number, key in keys})


def is_stable(summary: Mapping[str, Any]) -> bool:
    if summary.get("stable") is None:
        raise InputError(
            "stability can be judged only two minutes after a loss; set grid.loss_w, or "
            "lengthen hours"
        )
    return bool(summary["stable"])


def is_safe(summary: Mapping[str, Any]) -> bool:
    """Stable, and never out of fridges to switch, where the controller keeps count of them."""
    return is_stable(summary) and summary.get("controllability", 1) > 0


def longest_step_s(study: Study, passes: Callable[[Mapping[str, Any]], bool]) -> float:
    """The step, in tenths of a second, just below the first that fails; 0 if 0.1 s fails."""

    def tried(tenths: int) -> bool:
        changes: dict[str, Any] = {"step_s": tenths / 10}
        if isinstance(study.grid, ReserveAreas):
            changes["grid.other_step_s"] = None
        return passes(simulate(study, changes).summary)

    # The search goes upwards, in strides of 0.3 s and then of 0.1 s. A bisection would be misled,
    # because a delay of a whole swing is harmless again.
    good, longest = 0, round(LONGEST_S * 10)
    while good + 3 <= longest and tried(good + 3):
        good += 3
    longest = min(longest, good + 2)
    while good + 1 <= longest and tried(good + 1):
        good += 1
    return good / 10


def delay_map(
    config: Study | ConfigSource,
    overrides: Mapping[str, Any] = {},
    *,
    controller: str | type | None = None,
    inertias_s: Sequence[float] = (2, 3, 4.5, 6),
    ramps_s: Sequence[float] = (0, 1, 3),
    progress: Progress | None = None,
) -> pd.DataFrame:
    """The longest step, up to 3 s, at which the grid recovers, for each inertia and ramp time.

    Args:
        config: A study: the name of a bundled one, a file's path, or a dict with a file's tables.
            It needs a `[grid]` with no name. At most 10,000 of its fridges are simulated.
        overrides: Values that replace the config's, by dotted key, such as `{"reserve.share":
            0.1}`.
        controller: A name or a subclass of `Controller`, in place of the study's controller.
        inertias_s: The values of the grid's inertia constant H, in seconds.
        ramps_s: The values of the time constant with which the fleet takes up a request, in
            seconds.
        progress: Is called with the share of the work that is done, from 0 to 1.

    Returns:
        A frame with a row for each `inertia_s` and `ramp_s`. `stable_s` is for fridges without
        lockouts or inrush, and `safe_s` is for the fridges as they are.
    """
    study = load_study(config, overrides, controller)
    if not isinstance(study.grid, ReserveAreas):
        raise InputError(
            "a delay map needs the two-area grid, which is a [grid] that has no name; start from "
            "the study ziras"
        )
    study = load_study(study, {"devices": min(study.devices, _MOST_DEVICES), "sampled": 0})
    cells = list(product(np.ravel(inertias_s).tolist(), np.ravel(ramps_s).tolist()))
    rows = []
    for inertia_s, ramp_s in cells:
        case = load_study(study, {"grid.inertia_s": inertia_s, "reserve.ramp_s": ramp_s})
        stable_s = longest_step_s(without_constraints(case), is_stable)
        rows.append((inertia_s, ramp_s, stable_s, longest_step_s(case, is_safe)))
        if progress:
            progress(len(rows) / len(cells))
    return pd.DataFrame(rows, columns=["inertia_s", "ramp_s", "stable_s", "safe_s"])
