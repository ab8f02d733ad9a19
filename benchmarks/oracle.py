"""What each kind of `real-fleet` gives behind the guard, as a share of what an oracle gets.

    python benchmarks/oracle.py --first-seed 500 --seeds 2
    python benchmarks/oracle.py --kinds plain freezer

`reserve` is asked for all the power of a few fridges of one kind, for an hour. The oracle starts
from the same fridges. It knows their physics and their future, and keeps the same limit, minimum
times and cap on sheds. Each of its sheds lasts for as long as it does no harm, as harm.py defines
that. It tries sheds in quick succession, sheds spread over the hour, and none, and takes the best
for each fridge and each period. Both are measured against the same fridges left alone.
"""

import argparse
import math
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from unittest import mock

import numpy as np
from harm import WARMER_C
from harm_campaign import CHEAPER, kinds

from coldloop.plant.left_alone import copy_of, drawn_j
from coldloop.plant.realistic.events import Happening
from coldloop.plant.realistic.fleet import draw_kinds
from coldloop.records.trial import RecordedTrial
from coldloop.settings import load_config, parse_overrides
from coldloop.site.config import TrialConfig
from coldloop.trial.run import run_trial

PERIODS_S = np.array([900.0, 3600.0])
STEP_S = 5.0
FOLLOWED_S = 7200.0
"""The air is watched until the thermostat next stops the compressor, or for this long in all."""


class Oracle:
    """Plans the sheds of one fridge from `start_s` on."""

    def __init__(self, fridge, start_s, guard):
        self.fridge, self.start_s, self.guard = fridge, start_s, guard
        self.times_s = start_s + np.arange(0, FOLLOWED_S, STEP_S)
        limits_c = [
            one.cabinet.thermostat_c[1] + guard.service_margin_c for one in fridge.compartments
        ]
        if fridge.kind.limit_c is not None:
            limits_c[0] = fridge.kind.limit_c
        alone_c = copy_of(fridge).air_c(self.times_s)
        self.highest_c = np.maximum(np.array(limits_c)[:, None], alone_c + WARMER_C)

    def switches(self, gap_s):
        """Each shed begins as soon as it may, but at least `gap_s` after the one before."""
        fridge, guard, switches = copy_of(self.fridge), self.guard, []
        end_s, time_s = self.start_s + PERIODS_S[-1], self.start_s
        while time_s < end_s and len(switches) < 2 * guard.most_sheds_per_hour:
            fridge.state(time_s)
            main = fridge.compartments[0]
            if not main.speed or time_s - main.started_s < guard.min_on_s:
                time_s += STEP_S
            elif for_s := self.longest_s(fridge, time_s, max(end_s - time_s, guard.min_off_s)):
                switches += [(time_s, False), (time_s + for_s, True)]
                fridge.switch(time_s, False)
                fridge.switch(time_s + for_s, True)
                time_s += max(for_s, gap_s)
            else:
                time_s += 6 * STEP_S
        return switches

    def longest_s(self, fridge, time_s, harmful_s):
        safe_s = self.guard.min_off_s
        if not self.is_harmless(fridge, time_s, safe_s):
            return 0.0
        if self.is_harmless(fridge, time_s, harmful_s):
            return harmful_s
        while harmful_s - safe_s > STEP_S:
            middle_s = (safe_s + harmful_s) / 2
            if self.is_harmless(fridge, time_s, middle_s):
                safe_s = middle_s
            else:
                harmful_s = middle_s
        return safe_s

    def is_harmless(self, fridge, time_s, for_s):
        fridge = copy_of(fridge)
        cut, restored = self.times_s.searchsorted([time_s, time_s + for_s])
        fridge.switch(time_s, False)
        if self.is_too_warm(fridge, slice(cut, restored)):
            return False
        fridge.switch(time_s + for_s, True)
        fridge.history.clear()
        for first in range(restored, len(self.times_s), 24):
            if self.is_too_warm(fridge, slice(first, first + 24)):
                return False
            if any(event.what is Happening.COLD_ENOUGH for event in fridge.history):
                break
        return True

    def is_too_warm(self, fridge, steps):
        return (fridge.air_c(self.times_s[steps]) > self.highest_c[:, steps]).any()


def trial(kind, seed, count, overrides):
    """The mean power left alone, and the reductions behind the guard and by the oracle."""
    settings = {
        "seed": seed,
        "script.control_for_s": PERIODS_S[-1],
        "periods.cycle_s": 5,
        "policy.reserve.schedule": [{"at_s": 0, "power_w": 1e6}],
        "lab.fleet.kind": [kind | {"count": count}],
    }
    config = load_config(TrialConfig, "real-fleet", CHEAPER | settings | overrides)
    slow = mock.patch("coldloop.trial.run.FAST_FORWARD_CYCLE_S", 60.0)
    with tempfile.TemporaryDirectory() as out, slow:
        result = run_trial(config, out)
        run, states = RecordedTrial(result.run_dir), {}
        for time_s, name, _, _, powered, _ in run.rows("truth"):
            states.setdefault(name, [(0.0, True)]).append((time_s, bool(powered)))
        start_s = run.script_start_s

    totals_w, ends_s = np.zeros((3, len(PERIODS_S))), start_s + PERIODS_S
    for fridge in draw_kinds(config.lab.fleet, count, seed):
        switches = [now for before, now in pairwise(states[fridge.name]) if now[1] != before[1]]
        while switches and switches[0][0] < start_s:
            fridge.switch(*switches.pop(0))
        fridge.state(start_s)
        oracle = Oracle(fridge, start_s, config.guard)
        gaps_s = (0.0, 3600 / config.guard.most_sheds_per_hour)
        alone_j, guarded_j, *oracles_j = (
            drawn_j(fridge, start_s, plan, ends_s)
            for plan in ([], switches, *map(oracle.switches, gaps_s))
        )
        least_j = np.min([alone_j, *oracles_j], axis=0)
        totals_w += np.array([alone_j, alone_j - guarded_j, alone_j - least_j]) / PERIODS_S
    return totals_w, len(result.violations)


def percent(part, whole):
    return f"{100 * part / whole:3.0f}" if whole > 0 and math.isfinite(whole) else "   "


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first-seed", type=int, default=500)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--count", type=int, default=10, help="fridges in each trial")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--kinds", nargs="+", choices=[kind["name"] for kind in kinds()])
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    given = parser.parse_args()
    seeds, overrides = (
        range(given.first_seed, given.first_seed + given.seeds),
        parse_overrides(given.set),
    )
    print("| Kind | 15 min, % of power | % of oracle | An hour, % of power | % of oracle | Over |")
    print("|---|---|---|---|---|---|")
    with ProcessPoolExecutor(given.workers) as pool:
        runs = {
            kind["name"]: [pool.submit(trial, kind, seed, given.count, overrides) for seed in seeds]
            for kind in kinds()
            if not given.kinds or kind["name"] in given.kinds
        }
        for name, futures in runs.items():
            totals_w, violations = zip(*(future.result() for future in futures), strict=True)
            cells = [
                percent(guarded_w, whole_w)
                for alone_w, guarded_w, oracle_w in sum(totals_w).T
                for whole_w in (alone_w, oracle_w)
            ]
            print(f"| {name:16} | {' | '.join(cells)} | {sum(violations)} |", flush=True)


if __name__ == "__main__":
    main()
