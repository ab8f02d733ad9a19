"""The processor time of large `syslab` trials, beside that of another checkout.

    python benchmarks/trial_scale.py OTHER_CHECKOUT     25 and 5,000 fridges on both
    python benchmarks/trial_scale.py                    100,000 fridges beside 5,000

The island, the disturbance and the steps grow with the fleet, so that it stays the same experiment.
Each trial runs in a process of its own, and is timed from its config to its result.
"""

import sys
from statistics import median

from checkouts import THIS_CHECKOUT, run_on

FOR_25_FRIDGES = {
    "grid.battery_w": 11_700,
    "grid.battery_max_w": 15_000,
    "script.disturb_w": 1000,
    "policy.syslab.step_w": 300,
    "lab.island.generator_w": 12_000,
    "lab.island.losses_w": 300,
    "lab.island.inertia_j_per_hz": 56_500,
    "lab.island.damping_w_per_hz": 115,
}
TRIAL = """
import json, resource, sys, tempfile, time
from coldloop import open_run, run
import coldloop.trial.run
with tempfile.TemporaryDirectory() as out:
    began_s = time.process_time()
    (result,) = run("syslab", json.loads(sys.argv[1]), out=out)
    used_s = time.process_time() - began_s
    memory_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    last = open_run(result.run_dir).frame("cycles").iloc[-1]
print(json.dumps([used_s, memory_mb, float(last["time_s"]), int(last["readings"])]))
"""


def processor_s(label, checkout, count):
    overrides = {key: value * count / 25 for key, value in FOR_25_FRIDGES.items()}
    overrides["lab.fleet.count"] = count
    used_s, memory_mb, lab_s, readings = run_on(checkout, TRIAL, overrides)
    print(
        f"{label}, {count:,} fridges: {used_s:.1f} s and {memory_mb:.0f} MB "
        f"for {lab_s / 3600:.2f} h and {readings:,} readings, "
        f"or {1e6 * used_s / readings:.1f} µs a reading",
        flush=True,
    )
    return used_s


def beside(other):
    """The checkouts take turns, in case the machine's speed drifts."""
    for count, turns in ((25, 9), (5000, 1)):
        ratios = [
            processor_s("this checkout", THIS_CHECKOUT, count) / processor_s(other, other, count)
            for _ in range(turns)
        ]
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        print(f"{count:,} fridges over the other checkout: {median(ratios):.3f} ({spread})")


def at_scale():
    """The short trial is run before and after the long one, for the same reason."""
    before_s, large_s, after_s = (
        processor_s("this checkout", THIS_CHECKOUT, count) / count
        for count in (5000, 100_000, 5000)
    )
    print(f"For each fridge, 100,000 over 5,000: {2 * large_s / (before_s + after_s):.2f}")


if __name__ == "__main__":
    processor_s("to fill numba's cache", THIS_CHECKOUT, 200)
    if sys.argv[1:]:
        beside(sys.argv[1])
    else:
        at_scale()
