"""The processor time of large `syslab` trials, beside that of another checkout.

    python benchmarks/trial_scale.py [OTHER_CHECKOUT]

The island, the disturbance and the steps grow with the fleet, so that it stays the same experiment.
Each trial runs in a process of its own, and is timed from its config to its result.
"""

import sys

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
import coldloop, coldloop.trial.run
with tempfile.TemporaryDirectory() as out:
    began_s = time.process_time()
    (result,) = coldloop.run("syslab", json.loads(sys.argv[1]), out=out)
    used_s = time.process_time() - began_s
    memory_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    last = coldloop.open_run(result.run_dir).frame("cycles").iloc[-1]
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


def main(other=None):
    """The short trial is run before and after the long ones, in case the machine's speed drifts."""
    before_s = processor_s("this checkout", THIS_CHECKOUT, 1000)
    other_s = processor_s(other, other, 1000) if other else None
    ten_thousand_s = processor_s("this checkout", THIS_CHECKOUT, 10_000)
    thousand_s = (before_s + processor_s("this checkout", THIS_CHECKOUT, 1000)) / 2
    if other_s:
        print(f"1,000 fridges over the other checkout: {thousand_s / other_s:.3f} (target 0.2)")
    print(f"10,000 fridges over 1,000: {ten_thousand_s / thousand_s:.2f} (target 12)")


if __name__ == "__main__":
    main(*sys.argv[1:])
