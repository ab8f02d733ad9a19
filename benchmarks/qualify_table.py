"""Each controller against each reserve product: capacity per 1,000 fridges, and what limits it.

Run: python benchmarks/qualify_table.py [fleet | bench]. The default is the fleet.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from coldloop.bench.operator import Operator
from coldloop.fleet.config import load_study
from coldloop.qualification.bench import BenchUnit
from coldloop.qualification.conditions import with_safety
from coldloop.qualification.products import PRODUCTS
from coldloop.qualification.rule import Product
from coldloop.qualification.search import search
from coldloop.qualification.study import StudyUnit
from coldloop.qualification.verdict import Judgement, find_tests, judge
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig

CONTROLLERS = (
    "short",
    "simple-2",
    "simple-1",
    "tindemans",
    "vrettos",
    "vrettos-calibrated",
    "ziras",
)
CONFIG_OF_POLICY = {
    "syslab": "syslab",
    "adaptive": "syslab",
    "reserve": "reserve",
    "tindemans": "decentralised",
    "vrettos": "decentralised",
    "frequency-reserve": "fast-bench",
}


def cell(verdict: Judgement, fridges: int) -> str:
    if not verdict.passed:
        return f"fails {verdict.limited_by}"
    return f"**{verdict.capacity_w / fridges:.1f} kW**, {verdict.limited_by}"


def on_fleet(controller: str, product: Product) -> str:
    key = "static.law" if product.name == "nordic-fcr-d-static" else "name"
    unit = StudyUnit(product, load_study("static-reserve", {f"controller.{key}": controller}), None)
    return cell(search(unit, None, 1.0, lambda text: None)[1], unit.fridges)


def play_until_a_miss(config: TrialConfig, product: Product) -> tuple[Judgement, BenchUnit]:
    """Only as far as the first test that fails, since each is a whole trial."""
    unit, traces = BenchUnit(product, config, None, False, Operator()), []
    with tempfile.TemporaryDirectory() as folder:
        unit.out = Path(folder)
        for test in product.tests:
            traces.append(unit.play(test, unit.offers_w[0]))
            verdict = judge(product, find_tests(product, traces))
            if not verdict.capacity_w:
                break
    return with_safety(verdict, unit.results), unit


def on_bench(policy: str, product: Product) -> str:
    config = load_config(TrialConfig, CONFIG_OF_POLICY[policy], {"policy.name": policy})
    verdict, unit = play_until_a_miss(config, product)
    return cell(verdict, unit.fridges)


def table(kind: str, names: Iterable[str], test: Callable[[str, Product], str]) -> None:
    print(f"| {kind} |", " | ".join(f"`{name}`" for name in PRODUCTS), "|")
    print("|---" * (1 + len(PRODUCTS)) + "|")
    for name in names:
        cells = (test(name, product) for product in PRODUCTS.values())
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)
    print()


if __name__ == "__main__":
    started_s = time.perf_counter()
    if sys.argv[1:] != ["bench"]:
        table("Controller", CONTROLLERS, on_fleet)
    else:
        table("Policy", CONFIG_OF_POLICY, on_bench)
    print(f"{time.perf_counter() - started_s:.0f} s, and {time.process_time():.0f} s of CPU")
