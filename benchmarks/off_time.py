"""The error of the predicted OFF time on real logs, beside "as long as last time".

python benchmarks/off_time.py [FOLDER]

FOLDER holds data/fridges and field, with the logs that docs/measurements.md credits; by default
../shared. No setting is chosen for a file, beyond saying what its columns hold.

Errors are in percent of the true length. A model and the baseline are compared over the rests that
both predicted, so the baseline's columns are those beside `robust`, and `slope` has its own count.
`bound` is the share of the rests that lasted at least as long as the guard's cautious estimate.
"""

import math
import sys
from pathlib import Path
from typing import NamedTuple

from coldloop.control.safety.limits import GuardSettings
from coldloop.logs import LogSettings, read_log
from coldloop.logs.fridges import Evidence, logged_fridges
from coldloop.replays.scoring import FridgeScore, bound_coverage_pct, errors, score_log
from coldloop.site.config import ModelSettings

NO_FRIDGE = "homeassistant_plug_washing_machine_2025-09-17.csv"
COLD_ROOM = LogSettings(cabinet="Cel Temperatuur", compressor="Compessor")
LAYOUTS = {
    "coldroom_chiller_2023-05-22.csv": COLD_ROOM,
    "coldroom_freezer_2025-04-04.csv": COLD_ROOM,
    "eco_house1_fridge_2012-06-15.csv": LogSettings(quantity="power", period_s=1),
}
"""What the columns hold, where a file does not say so clearly."""
NAME_WIDTH = 44


class Scores(NamedTuple):
    """One fridge under each model."""

    robust: FridgeScore
    slope: FridgeScore


def score_file(path: Path) -> list[Scores]:
    guard, log = GuardSettings(), read_log(path, LAYOUTS.get(path.name))
    return [
        Scores(*(score_log(fridge, ModelSettings(name=name), guard) for name in Scores._fields))
        for fridge in logged_fridges(log.series, [])
    ]


def percent(value: float) -> str:
    return f"{value:7.1f}" if math.isfinite(value) else f"{'-':>7}"


def print_row(label: str, fridges: list[Scores]) -> None:
    robust_scores = [fridge.robust for fridge in fridges]
    robust, baseline = errors(robust_scores)
    slope, _ = errors(fridge.slope for fridge in fridges)
    rests = sum(len(score.rests) for score in robust_scores)
    cells = [f"{label:{NAME_WIDTH}}{rests:7}"]
    for model in (robust, slope):
        cells += [f"{model.count:7}", percent(model.median), percent(model.mean)]
    cells += [percent(baseline.median), percent(baseline.mean)]
    cells.append(percent(bound_coverage_pct(robust_scores)))
    print("".join(cells), flush=True)


def main() -> None:
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else default
    paths = [*sorted(folder.glob("data/fridges/*.csv")), *sorted(folder.glob("field/*.csv"))]
    if not paths:
        sys.exit(f"{folder} has no logs in data/fridges or field")
    print(f"{'':{NAME_WIDTH + 7}}{'robust':>21}{'slope':>21}{'baseline':>14}")
    columns = ["rests", *["scored", "median", "mean"] * 2, "median", "mean", "bound"]
    print(" " * NAME_WIDTH + "".join(f"{column:>7}" for column in columns))
    everything = []
    for path in paths:
        if path.name == NO_FRIDGE:
            continue
        for fridge in score_file(path):
            mark = " *" if fridge.robust.unexplained else ""
            print_row(fridge.robust.name + mark, [fridge])
            everything.append(fridge)
    with_power = [fridge for fridge in everything if fridge.robust.evidence is Evidence.POWER]
    print_row("All logs of power", with_power)
    print_row("All logs", everything)
    print("* The model does not explain this fridge at the end of its log.")


if __name__ == "__main__":
    main()
