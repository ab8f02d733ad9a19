"""Seeded trials of `real-fleet` with random device faults, judged for harm as harm.py describes.

    python benchmarks/harm_campaign.py --trials 1000 --workers 2
    python benchmarks/harm_campaign.py --first-seed 17 --trials 1 --out logs
    python benchmarks/harm_campaign.py --without each --trials 20

Each trial has four of the fleet's kinds, and asks far more of them than they can give: `reserve`
is asked for most of their power, or a policy sheds all that the guard allows. To keep a trial
cheap, its cycles and its reports are slower than in `real-fleet`. With `--without`, it runs only
those seeds that have a kind which the protection is for.
"""

import argparse
import contextlib
import itertools
import random
import sys
import tempfile
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import NamedTuple
from unittest import mock

from fault_campaign import Greedy, draw_faults
from harm import judge
from protections import PROTECTIONS

from coldloop import plugins
from coldloop.errors import ColdloopError
from coldloop.settings import load_config, parse_overrides
from coldloop.site.config import TrialConfig
from coldloop.trial.run import run_trial

KINDS_IN_A_TRIAL = 4
CONTROL_S = 7200
OBSERVE_S = 46800
"""In this time most timed defrosts are seen twice, and some often enough to show their timer."""
OBSERVATION_CYCLE_S = 180.0
CHEAPER = {
    "script.control_for_s": CONTROL_S,
    "script.settle_s": 0,
    "periods.cycle_s": 10,
    "periods.meter_s": 10,
    "periods.power_s": 15,
    "guard.frequency_stale_s": 25,
    "guard.frequency_frozen_s": 60,
}
SHARED_LIMIT = {"guard.limit_c": 8, "guard.most_above_thermostat_c": 2}
"""A quarter of the trials have it. It leaves each fridge's true limit where `real-fleet` has it."""


@cache
def kinds():
    fleet = load_config(TrialConfig, "real-fleet").lab.fleet
    return [kind.model_dump(exclude_unset=True) for kind in fleet.kind]


def draw_config(seed, overrides):
    """The seed's first kind goes round the fleet, so that a few dozen seeds meet every kind."""
    rng = random.Random(seed)
    first = kinds()[seed % len(kinds())]
    others = rng.sample([kind for kind in kinds() if kind is not first], KINDS_IN_A_TRIAL - 1)
    chosen, fridges = [], {}
    for kind in (first, *others):
        thermometer = kind.get("thermometer", {})
        chosen.append(kind | {"count": 2 if thermometer.get("swapped") else 1})
        fridges[f"{kind['name']}-1"] = thermometer.get("present", True)
    drawn = {
        "seed": seed,
        "script.observe_min_s": OBSERVE_S,
        "script.observe_max_s": OBSERVE_S,
        "policy.name": plugins.name_of("policies", rng.choice(["reserve", Greedy])),
        "policy.reserve.schedule": [{"at_s": 0, "share": rng.uniform(0.5, 1)}],
        "lab.fleet.kind": chosen,
        "lab.links.loss": rng.choice([0, 0, 0.05, 0.2, 0.4]),
        "lab.links.delay_s": rng.choice([0.1, 1, 5]),
        "lab.links.reply_only": rng.random() < 0.25,
        "lab.fault": draw_faults(rng, fridges, ["meter"], CONTROL_S),
        "guard.brief_first_shed": rng.random() < 0.5,
    }
    if rng.random() < 0.25:
        drawn |= SHARED_LIMIT
    return load_config(TrialConfig, "real-fleet", CHEAPER | drawn | overrides)


class Outcome(NamedTuple):
    seed: int
    fridges: Counter
    """How many of each kind."""
    sheds: list
    failure: str
    processor_s: float


def trial(seed, overrides, without, out):
    began_s, patches = time.process_time(), {}
    for removal in map(PROTECTIONS.get, without):
        overrides = overrides | removal.overrides
        patches |= {f"coldloop.control.{name}": new for name, new in removal.patches.items()}
    patches["coldloop.trial.run.FAST_FORWARD_CYCLE_S"] = OBSERVATION_CYCLE_S
    config, sheds, failure = draw_config(seed, overrides), [], ""
    with contextlib.ExitStack() as stack:
        for target, replacement in patches.items():
            stack.enter_context(mock.patch(target, replacement))
        folder = out or stack.enter_context(tempfile.TemporaryDirectory())
        try:
            sheds = judge(config, run_trial(config, folder, f"harm-seed{seed}").run_dir)
        except ColdloopError as error:
            failure = str(error)
    fridges = Counter({kind.name: kind.count for kind in config.lab.fleet.kind})
    return Outcome(seed, fridges, sheds, failure, time.process_time() - began_s)


def print_table(outcomes):
    fridges, by_kind = sum((one.fridges for one in outcomes), Counter()), defaultdict(list)
    everything = [shed for outcome in outcomes for shed in outcome.sheds]
    for shed in everything:
        by_kind[shed.kind].append(shed)
    rows = [(kind["name"], fridges[kind["name"]], by_kind[kind["name"]]) for kind in kinds()]
    print("| Kind | Fridges | Sheds | Minutes shed | Harms | Worst excess, °C | Counted apart |")
    print("|---|---|---|---|---|---|---|")
    for name, count, sheds in [*rows, ("all", fridges.total(), everything)]:
        harms_c = [shed.excess_c for shed in sheds if shed.is_harm]
        print(
            f"| {name:16} | {count:4} | {len(sheds):5} "
            f"| {sum(shed.off_for_s for shed in sheds) / 60:6.0f} | {len(harms_c):4} "
            f"| {max(harms_c, default=0):5.2f} | {sum(bool(s.unknowable) for s in sheds):4} |"
        )
    for cause, count in Counter(s.unknowable for s in everything if s.unknowable).most_common():
        worst_c = max(shed.excess_c for shed in everything if shed.unknowable == cause)
        print(f"Counted apart, {cause}: {count}, by at most {worst_c:.2f} °C")


def print_harms(outcome, every_shed):
    """The worst harm of each fridge, or every shed."""
    if outcome.failure:
        print(f"seed {outcome.seed} failed: {outcome.failure}", flush=True)
    harms = sorted((shed for shed in outcome.sheds if shed.is_harm), key=lambda s: s.excess_c)
    for shed in outcome.sheds if every_shed else {shed.fridge: shed for shed in harms}.values():
        verdict = f"{shed.excess_c:.2f} °C over its limit" if shed.excess_c else "no harm"
        if shed.unknowable:
            verdict += f", counted apart: {shed.unknowable}"
        print(
            f"seed {outcome.seed}: {shed.fridge} shed at {shed.start_s:.0f} s "
            f"for {shed.off_for_s:.0f} s: {verdict}",
            flush=True,
        )


def run_trials(given, without):
    """The outcome of each seed, in order. `without` lists the protections that are taken out."""
    seeds = itertools.count(given.first_seed)
    if without:
        seeds = (seed for seed in seeds if has_one_of(PROTECTIONS[without[0]].kinds, seed))
    run = partial(trial, overrides=parse_overrides(given.set), without=without, out=given.out)
    with ProcessPoolExecutor(given.workers) as pool:
        each = pool.map if given.workers > 1 else map
        yield from each(run, itertools.islice(seeds, given.trials))


def has_one_of(names, seed):
    return any(kind.name in names for kind in draw_config(seed, {}).lab.fleet.kind)


def print_each_removal(given):
    print("| Taken out | Trials | Trials with harm | Harms | Worst excess, °C |")
    print("|---|---|---|---|---|")
    for name, removal in PROTECTIONS.items():
        if not print_removal(given, [name]) and removal.backup:
            print_removal(given, [name, removal.backup])


def print_removal(given, without):
    """Say whether there was harm."""
    trials = [[s for s in one.sheds if s.is_harm] for one in run_trials(given, without)]
    harms_c = [shed.excess_c for harms in trials for shed in harms]
    print(
        f"| {' and '.join(without):26} | {len(trials)} | {sum(map(bool, trials)):3} "
        f"| {len(harms_c):3} | {max(harms_c, default=0):.2f} |",
        flush=True,
    )
    return bool(harms_c)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=1000, help="with 1, every shed is listed")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument(
        "--without", nargs="+", default=[], choices=[*PROTECTIONS, "each"], help="take these out"
    )
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--out", help="keep the records in this folder")
    given = parser.parse_args()
    if "each" in given.without:
        return print_each_removal(given)
    outcomes = []
    for outcome in run_trials(given, given.without):
        outcomes.append(outcome)
        print_harms(outcome, every_shed=given.trials == 1)
    print_table(outcomes)
    harmful = [one.seed for one in outcomes if any(shed.is_harm for shed in one.sheds)]
    failed = [one.seed for one in outcomes if one.failure]
    print(f"Seeds with harm: {' '.join(map(str, harmful)) or 'none'}")
    if failed:
        print(f"Seeds that failed, and were not judged: {' '.join(map(str, failed))}")
    each_s = sum(one.processor_s for one in outcomes) / len(outcomes)
    print(f"{len(outcomes)} trials, at {each_s:.2f} s of processor time each")
    return bool(harmful or failed)


if __name__ == "__main__":
    sys.exit(main())
