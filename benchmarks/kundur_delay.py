"""The longest stable response delay on TOPS' Kundur grid, beside that on the two-area grid.

python benchmarks/kundur_delay.py

The fridges and the search are those of `coldloop reproduce ziras`: no lockouts or inrush, and steps
up to 3 s. The loss is as large as the paper's, for the size of the grid.
"""

import json
import tempfile
from pathlib import Path

from coldloop.fleet.config import load_study
from coldloop.fleet.delays import is_stable, longest_step_s, without_constraints
from coldloop.grids.tops_case import read_case

RATING_W = 3600e6
PAPERS_SHARE = 3e9 / 248e9
"""The paper's reserve and its loss, as a share of the grid's rating."""
LOAD_SHARES = {"B7": 967 / 2734, "B9": 1767 / 2734}
FRIDGE_W = 80
CASES = (
    # A label, the controls that are taken out, and the reserve as a multiple of the paper's.
    ("No governors: the fridges give all primary reserve, as in the paper", ["gov"], 1),
    ("No governors and no stabilisers", ["gov", "pss"], 1),
    ("As TOPS ships it", [], 1),
    ("As TOPS ships it, with ten times the reserve", [], 10),
    ("No governors and no stabilisers, with three times the reserve", ["gov", "pss"], 3),
    ("No governors and no stabilisers, with ten times the reserve", ["gov", "pss"], 10),
)


def on_kundur(study, case, times):
    fridges = times * PAPERS_SHARE * RATING_W / (study.reserve.share * FRIDGE_W)
    grid = {
        "name": "tops",
        "tops": {"case": case},
        "fleet": [{"bus": bus, "fridges": fridges * share} for bus, share in LOAD_SHARES.items()],
        "event": {"at_s": 1, "bus": "B9", "load_w": PAPERS_SHARE * RATING_W},
    }
    changes = {"grid": grid, "grid.event.without_fridges": False, "hours": 125 / 3600}
    return load_study(study, changes)


def report(label, study):
    ratios = []

    def passes(summary):
        ratios.append(f"{summary['swing_ratio']:.2f}")
        return is_stable(summary)

    step_s = longest_step_s(study, passes)
    print(f"{label}: {step_s:.1f} s (swing ratios as tried: {', '.join(ratios)})", flush=True)


def main():
    study = without_constraints(load_study("ziras", {"sampled": 0}))
    report("The two-area grid", study)
    for label, removed, times in CASES:
        tables = {key: table for key, table in read_case("k2a").items() if key not in removed}
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "kundur.json"
            path.write_text(json.dumps(tables), encoding="utf-8")
            report(label, on_kundur(study, path, times))


if __name__ == "__main__":
    main()
