"""Each controller against each reserve product: capacity per 1,000 fridges, and what limits it.

Run: python benchmarks/qualify_table.py [CONTROLLER ...]
"""

import sys
import time

from coldloop.analysis.qualify.products import PRODUCTS
from coldloop.analysis.qualify.search import search
from coldloop.analysis.qualify.study import StudyUnit
from coldloop.analysis.qualify.unit import Unit
from coldloop.fleet.config import load_study

CONTROLLERS = (
    "short",
    "simple-2",
    "simple-1",
    "tindemans",
    "vrettos",
    "vrettos-calibrated",
    "ziras",
)


def cell(unit: Unit) -> str:
    _, verdict = search(unit, None, 1.0, lambda text: None)
    if not verdict.passed:
        return f"fails {verdict.limited_by}"
    return f"**{verdict.capacity_w / unit.fridges:.1f} kW** ({verdict.limited_by})"


def fleet(controller: str, product: str) -> Unit:
    settings = {"controller.static.law": controller}
    if product != "nordic-fcr-d-static":
        settings["controller.name"] = controller
    return StudyUnit(PRODUCTS[product], load_study("static-reserve", settings), None)


def main() -> None:
    started_s = time.perf_counter()
    print("| Controller |", " | ".join(f"`{product}`" for product in PRODUCTS), "|")
    print("|---" * (1 + len(PRODUCTS)) + "|")
    for name in sys.argv[1:] or CONTROLLERS:
        cells = (cell(fleet(name, product)) for product in PRODUCTS)
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)
    print(f"\n{time.perf_counter() - started_s:.0f} s, {time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
