"""What `reserve` delivers from ordinary fridges, beside another checkout.

    python benchmarks/reserve_beside.py OTHER_CHECKOUT [FIRST_SEED] [SEEDS]

Delivery is the fleet's mean power when it is asked for nothing, less that when it is asked, over
the hour of the request. Both checkouts simulate the same fridges.
"""

import sys

import numpy as np
from checkouts import THIS_CHECKOUT, run_on

FRIDGES = 100
CASES = {
    "The bundled request, 25 %": (0.25, {}),
    "All that they can give": (1.0, {}),
    "The same from fridges that warm quickly": (1.0, {"lab.fleet.capacity_wh_per_k": [1.5, 2.5]}),
}
TRIAL = """
import json, sys, tempfile, coldloop
with tempfile.TemporaryDirectory() as out:
    (result,) = coldloop.run("reserve", json.loads(sys.argv[1]), out=out)
    run = coldloop.open_run(result.run_dir)
    gauges = run.frame("gauges")
    in_the_hour = (gauges["time_s"] - run.meta["script_start_s"]).between(0, 3600)
    power = gauges[in_the_hour & (gauges["name"] == "fridges_w")]
print(power["value"].mean())
"""


def mean_power_w(checkout, seed, share, overrides):
    settings = overrides | {
        "seed": seed,
        "lab.fleet.count": FRIDGES,
        "script.observe_min_s": 21_600,
        "script.control_for_s": 3600,
        "script.settle_s": 0,
        "policy.reserve.schedule": [{"at_s": 0, "share": share}],
    }
    return run_on(checkout, TRIAL, settings)


def deliveries_w(other, seed, share, overrides):
    """Of this checkout and of the other."""
    left_alone_w = mean_power_w(THIS_CHECKOUT, seed, 0, overrides)
    checkouts = (THIS_CHECKOUT, other)
    return [left_alone_w - mean_power_w(one, seed, share, overrides) for one in checkouts]


def main(other, first_seed=101, count=3):
    seeds = range(int(first_seed), int(first_seed) + int(count))
    print("| Request | This checkout | The other | Ratio (target 0.9) |\n|---|---|---|---|")
    for label, case in CASES.items():
        ours_w, theirs_w = np.mean([deliveries_w(other, seed, *case) for seed in seeds], axis=0)
        ratio = ours_w / theirs_w
        print(f"| {label} | {ours_w:.0f} W | {theirs_w:.0f} W | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
