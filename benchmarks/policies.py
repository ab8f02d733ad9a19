"""The policies beside their baselines and against their targets, on the simulated lab.

    python benchmarks/policies.py [baselines] [adaptive] [reserve] [scale]

`baselines` uses seeds on which no policy was tuned, and the others count from 1. The counterfactual
is the same seed's fleet, doors and all, left alone.
"""

import dataclasses
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from coldloop.bench.operator import Operator
from coldloop.cli.output import print_table
from coldloop.control import Action, Snapshot
from coldloop.control.controller import Phase
from coldloop.metrics.delivery import reserve_gauges
from coldloop.metrics.trial import TrialResult
from coldloop.plant.population import draw_fleet
from coldloop.records.trial import RecordedTrial
from coldloop.reports.policies import describe_window, differences_table, figures_table
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig
from coldloop.sweeps.policies import BASELINES, compare_policies
from coldloop.trial.run import run_trial
from coldloop.work import cores

TRACEBASE = Path(__file__).resolve().parents[2] / "shared/data/fridges/tracebase_*"
INERTIA = "lab.island.inertia_j_per_hz"
SETTLED_AFTER_S = 300
Figures = dict[str, float]


@contextmanager
def trial(
    name: str, overrides: dict[str, Any], seed: int, operator: Operator | None = None
) -> Iterator[tuple[TrialConfig, TrialResult, RecordedTrial]]:
    config = load_config(TrialConfig, name, overrides | {"seed": seed})
    with tempfile.TemporaryDirectory() as folder:
        result = run_trial(config, folder, operator=operator)
        yield config, result, RecordedTrial(result.run_dir)


def left_alone_w(config: TrialConfig, times_s: pd.Index) -> pd.Series:
    """The counterfactual, as late as the plugs' reports are on average."""
    fleet = draw_fleet(config.lab.fleet, config.simulated_fridges, config.seed)
    seen_s = times_s - config.periods.power_s / 2
    return pd.Series([sum(fridge.power_w(at_s) for fridge in fleet) for at_s in seen_s], times_s)


def sliding(values: pd.Series, window_s: float) -> pd.Series:
    return values.rolling(round(window_s / np.median(np.diff(values.index)))).mean().dropna()


def restoration(overrides: dict[str, Any], seed: int) -> Figures:
    with trial("syslab", {"policy.name": "adaptive"} | overrides, seed) as (config, result, run):
        inertia = run.frame("gauges").query("name == 'inertia_j_per_hz'")["value"].iloc[-1]
    return {
        "restored in, s": result.restore_time_s,
        "overshoot, Hz": result.overshoot_hz,
        "estimated over true inertia": inertia / config.lab.island.inertia_j_per_hz,
        "violations": len(result.violations),
    }


def overload(seed: int) -> Figures:
    """The generator is set as the breaker opens, so the fleet's own drift adds to the overload."""
    with trial("island-60hz", {}, seed) as (config, result, run):
        gauges = run.frame("gauges").pivot(index="time_s", columns="name", values="value")
        opened_s, phases_s = run.script_start_s, run.phase_starts_s
        compressor_w = max(spec.rated_w for spec in run.setup.fridges)
        frequency_hz = run.series("frequency")["meter"]
    settled = slice(phases_s[Phase.CONTROL] + SETTLED_AFTER_S, phases_s[Phase.RELEASE])
    gauges = gauges.loc[settled]
    opened_w = left_alone_w(config, pd.Index([opened_s + config.periods.power_s / 2])).iloc[0]
    alone_w = left_alone_w(config, gauges.index)
    overload_w = (config.script.disturb_w + alone_w - opened_w).clip(lower=0)
    beyond_w = (alone_w - gauges["fridges_w"] - overload_w).where(gauges["shed_w"] > 0, 0)
    return {
        "largest compressor, W": compressor_w,
        "mean overload with the fleet's drift, W": overload_w.mean(),
        "mean reduction against the counterfactual, W": (alone_w - gauges["fridges_w"]).mean(),
        "mean running power of the shed fridges, W": gauges["shed_w"].mean(),
        "reduction beyond the overload, mean, W": beyond_w.mean(),
        "reduction beyond the overload, worst minute, W": sliding(beyond_w, 60).max(),
        "mean deviation, Hz": frequency_hz.loc[settled].mean() - config.grid.nominal_hz,
        "violations": len(result.violations),
    }


def reserve(overrides: dict[str, Any], seed: int) -> Figures:
    with trial("reserve", overrides, seed) as (config, result, run):
        gauges = reserve_gauges(run)
        held = run.frame("truth").query("held_back")
        margin_c = (held["fridge"].map(run.meta["limit_c"]) - held["temperature_c"]).min()
    own, asked = result.reserve, gauges["request_w"] > 0
    fleet_w = gauges["baseline_w"] - gauges["delivered_w"]
    alone_w = left_alone_w(config, gauges.index)
    reduction_pct = 100 * (alone_w - fleet_w) / own.request_w
    figures = {
        "request, W": own.request_w,
        "capacity stated for an hour, W": own.capacity_w,
        "endurance stated, min": own.endurance_s / 60,
        "unmet, min": own.unmet_s / 60,
        "said that it cannot be met": any("cannot be met" in text for text in result.warnings),
        "error, own baseline, %": own.mean_error_pct,
        "error, counterfactual, %": (sliding(reduction_pct[asked], 60) - 100).abs().mean(),
        "delivered, counterfactual, %": reduction_pct[asked].mean(),
        "nearest to the service limit, °C": margin_c,
        "violations": len(result.violations),
    }
    if own.cut_short:
        return figures
    after = asked.cummax() & ~asked
    rebound_pct = -reduction_pct[after]
    return figures | {
        "rebound, own baseline, highest 5 min, %": own.rebound_pct,
        "rebound, counterfactual, first hour, %": sliding(rebound_pct, 3600).iloc[0],
        "rebound, counterfactual, highest hour, %": sliding(rebound_pct, 3600).max(),
        "rebound, counterfactual, highest 15 min, %": sliding(rebound_pct, 900).max(),
        "highest 15 min afterwards, W": sliding(fleet_w[after], 900).max(),
        "the same, left alone, W": sliding(alone_w[after], 900).max(),
        "sheds of a fridge, mean": own.sheds / config.simulated_fridges,
        "sheds of a fridge, most": own.most_sheds,
    }


def asking(share: float) -> dict[str, Any]:
    """An hour's request, with no time for the recovery."""
    schedule = [{"at_s": 0, "share": share}]
    return {"policy.reserve.schedule": schedule, "script.control_for_s": 3600}


def tiled(record: Any, times: int, **changes: Any) -> Any:
    arrays = {k: np.tile(v, times) for k, v in vars(record).items() if isinstance(v, np.ndarray)}
    return dataclasses.replace(record, **arrays | changes)


def scale(policy: str, seed: int) -> Figures:
    """A real snapshot of 25 fridges, 400 times over, in which each shed takes effect at once."""
    seen: list[Snapshot] = []
    operator = Operator()
    operator.watchers.append(lambda status: seen.append(status.snapshot))
    overrides = asking(0.25) | {"policy.name": policy, "script.control_for_s": 5}
    with trial("syslab", overrides, seed, operator) as (config, *_):
        first = next(snapshot for snapshot in seen if snapshot.active)
    snapshot = tiled(first, 400, fridges=tiled(first.fridges, 400))
    decider, costs_s = config.policy.make(seed), []
    for _ in range(200):
        began_s = time.process_time()
        decisions = list(decider.decide(snapshot))
        costs_s.append(time.process_time() - began_s)
        shed = snapshot.shed.copy()
        shed[[one.fridge for one in decisions if one.action is Action.SHED]] = True
        snapshot = dataclasses.replace(
            snapshot,
            time_s=snapshot.time_s + 1,
            fridges=tiled(snapshot.fridges, 1, power_w=snapshot.fridges.power_w * ~shed),
            held=shed,
            shed=shed,
            can_shed=snapshot.can_shed & ~shed,
        )
    return {"median cycle, ms": 1000 * np.median(costs_s), "longest, ms": 1000 * max(costs_s)}


GOING_ON = {"script.until_restored": False, "script.control_for_s": 600}
IDLE = {"script.disturb_w": 0, "policy.adaptive.trigger_below_hz": 10}
STABLE = "restored in every trial, no violation"
CASES: dict[str, list[tuple[str, str, int, Callable[[int], Figures]]]] = {
    "adaptive": [
        (
            "The paper's delays",
            "mean at most 70 s, overshoot at most 0.1 Hz in every trial, no violation",
            40,
            partial(restoration, {}),
        ),
        ("A third of the inertia", STABLE, 8, partial(restoration, {INERTIA: 56_500 / 3})),
        ("Three times the inertia", STABLE, 8, partial(restoration, {INERTIA: 56_500 * 3})),
        ("20 % packet loss", STABLE, 8, partial(restoration, {"lab.links.loss": 0.2})),
        ("Tracebase", STABLE, 8, partial(restoration, {"logs.fridges.path": str(TRACEBASE)})),
        ("Control goes on after nominal", "none", 8, partial(restoration, GOING_ON)),
        ("The same, undisturbed and never shed", "none", 8, partial(restoration, GOING_ON | IDLE)),
        ("A lasting overload", "at most one compressor beyond the overload", 8, overload),
    ],
    "reserve": [
        (
            "A quarter for an hour",
            "error at most 5 %, rebound at most 25 %, no violation",
            4,
            partial(reserve, {}),
        ),
        ("45 %, above the stated capacity", "says so", 2, partial(reserve, asking(0.45))),
        ("All of it", "says so, no violation", 1, partial(reserve, asking(1))),
    ],
    "scale": [
        (f"{name}, 10,000 fridges", "a few ms a cycle", 1, partial(scale, name))
        for name in ("adaptive", "reserve")
    ],
}


ISLANDS = {
    "syslab": {},
    "island-60hz": {"script.control_for_s": 1800, "script.disturb_for_s": 2100},
}
"""Each is measured for half an hour. The overload of the second lasts all that time."""


def beside_baselines() -> None:
    policies = ["adaptive", "syslab", *BASELINES]
    for name, overrides in ISLANDS.items():
        with tempfile.TemporaryDirectory() as out:
            comparison = compare_policies(
                name, policies, overrides | {"seed": 101}, trials=20, out=Path(out)
            )
        print(f"\n{name}. {describe_window(comparison)}")
        print_table(*figures_table(comparison))
        print_table(*differences_table(comparison))


def main() -> None:
    groups = sys.argv[1:] or ["baselines", *CASES]
    if "baselines" in groups:
        beside_baselines()
    cases = [case for group in groups if group != "baselines" for case in CASES[group]]
    if not TRACEBASE.parent.is_dir():
        print(f"Tracebase is left out: no {TRACEBASE.parent}")
        cases = [case for case in cases if case[0] != "Tracebase"]
    with ProcessPoolExecutor(cores()) as pool:
        running = [pool.map(measure, range(1, seeds + 1)) for *_, seeds, measure in cases]
        for (title, target, seeds, _), results in zip(cases, running, strict=True):
            figures = pd.DataFrame(results, dtype=float)
            table = figures.agg(["mean", "min", "max", "count"]).T
            print(f"\n{title}, seeds 1 to {seeds}. Target: {target}")
            print(table.to_string(float_format="{:.5g}".format), flush=True)


if __name__ == "__main__":
    main()
