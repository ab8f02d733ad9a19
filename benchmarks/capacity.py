"""Whether the capacity that `reserve` states is true, against the same fridges left alone.

    python benchmarks/capacity.py --first-seed 500 --seeds 10
    python benchmarks/capacity.py --fleet plain --count 60 --only-everything

Each fleet is new to the controller, and is observed for 4 h. It is first asked for all its power,
and then, from the same state, for the capacity that the policy stated as control began.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import coldloop

FLEETS = {
    "plain": {"kind": [{"cabinet": "fridge", "restart_delay_s": 0}]},
    "no-hints": {"kind": [{"name": name, "cabinet": name} for name in ("fridge", "freezer")]},
    "empty": {"kind": [{"air_j_per_k": 9000, "food_j_per_k": 500, "restart_delay_s": 0}]},
    "blind": {"kind": [{"restart_delay_s": 0, "thermometer": {"present": False}}]},
    "simple": {"declare_restart_delays": True},
}


def reserve(fleet, seed, for_s, request):
    schedule = [{"at_s": 0} | request, {"at_s": for_s, "share": 0}]
    config = {
        "seed": seed,
        "grid": {"fridges": "direct"},
        "script": {
            "observe_min_s": 14400,
            "observe_max_s": 14400,
            "island": False,
            "disturb_w": 0,
            "control_at_s": 0,
            "control_for_s": for_s + 10,
            "until_restored": False,
            "settle_s": 0,
        },
        "periods": {"cycle_s": 5, "meter_s": 4},
        "policy": {"name": "reserve", "reserve": {"capacity_for_s": for_s, "schedule": schedule}},
        "guard": {"service_margin_c": 2},
        "lab": {
            "record_observation": False,
            "links": {"reply_only": False},
            "fleet": {"doors_per_day": 12} | fleet,
        },
    }
    with tempfile.TemporaryDirectory() as out:
        (result,) = coldloop.run(config, out=out)
    return result.reserve, len(result.violations)


def shares(fleet, for_s, only_everything, seed):
    everything, violations = reserve(fleet, seed, for_s, {"share": 1})
    figures = {
        "asked for everything, it gave % of its mean power": (
            everything.true_reduction_w / everything.request_w
        ),
        "its capacity is % of that": everything.capacity_w / everything.true_reduction_w,
    }
    if not only_everything:
        stated, more = reserve(fleet, seed, for_s, {"power_w": everything.capacity_w})
        figures["asked for its capacity, it gave % of it"] = (
            stated.true_reduction_w / stated.request_w
        )
        violations += more
    return figures, violations


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fleet", nargs="+", choices=FLEETS, default=["plain"])
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=500)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--only-everything", action="store_true")
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    with ProcessPoolExecutor(given.workers) as pool:
        for name in given.fleet:
            fleet = FLEETS[name] | {"count": given.count}
            for for_s in (900, 3600):
                run = partial(shares, fleet, for_s, given.only_everything)
                figures, violations = zip(*pool.map(run, seeds), strict=True)
                print(f"{given.count} {name}, {for_s // 60} min: {sum(violations)} violations")
                for what in figures[0]:
                    percent = np.sort([100 * one[what] for one in figures]).round().astype(int)
                    print(f"  {what}: {percent.tolist()}", flush=True)


if __name__ == "__main__":
    main()
