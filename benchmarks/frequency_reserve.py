"""The policy `frequency-reserve` on `fast-bench`, with seeds that it was not tuned on.

python benchmarks/frequency_reserve.py seeds
    Static FCR-D, as `coldloop qualify` runs it, with seeds 101 to 110.
python benchmarks/frequency_reserve.py case FRIDGES REPORT_S BATTERY_W [PRODUCT [CYCLE_S]]
    Another bench, with the same capacity for each fridge. It takes seeds 101 to 103, and stops at
    the first test that fails.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from qualify_table import play_until_a_miss

import coldloop
from coldloop.metrics.steps import count_sheds
from coldloop.qualification.products import PRODUCTS
from coldloop.qualification.recorded import run_trace
from coldloop.records.trial import RecordedTrial
from coldloop.settings import load_config
from coldloop.site.build import build_site
from coldloop.site.config import TrialConfig
from coldloop.site.played import Logs

BENCH, STATIC = "fast-bench", "nordic-fcr-d-static"
POLICY = "policy.frequency-reserve"
EVENT_S = np.arange(240.0, 1980.0, 7.0)
"""The long event of the ramp test, after its first minute."""


def true_reduction_w(run: RecordedTrial, seed: int) -> float:
    """The fridges' mean reduction in the event, against the same fridges when left alone."""
    trace, _ = run_trace(run)
    assert trace.battery_w is not None
    drawn_w = np.interp(EVENT_S, trace.time_s, trace.power_w + trace.battery_w)
    site = build_site(load_config(TrialConfig, BENCH, {"seed": seed}), Logs(), arm=False)
    alone_w = [
        sum(fridge.course(time_s).power_w(time_s) for fridge in site.lab.fridges)
        for time_s in (run.script_start_s + EVENT_S).tolist()
    ]
    return statistics.fmean(alone_w) - float(drawn_w.mean())


def seeds() -> None:
    print(
        "| Seed | Result | Violations | Battery, W | Battery, Wh | From fridges, % "
        "| True reduction, % | Sheds | CPU, s |"
    )
    for seed in range(101, 111):
        with tempfile.TemporaryDirectory() as folder:
            began_s = time.process_time()
            result = coldloop.qualify(BENCH, STATIC, {"seed": seed}, out=folder)
            took_s = time.process_time() - began_s
            ramp = RecordedTrial(next(Path(folder).glob("*/*-ramp")))
            assert result.battery
            assert result.asked_w
            cells = (
                seed,
                result.summary,
                result.requirements[-1].value,
                f"{result.battery.peak_w:.0f}",
                f"{result.battery.energy_wh:.0f}",
                f"{result.battery.fridges_share_pct:.1f}",
                f"{100 * true_reduction_w(ramp, seed) / result.asked_w:.0f}",
                count_sheds(ramp).total(),
                f"{took_s:.0f}",
            )
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def case(
    fridges: str, report_s: str, battery_w: str, product: str = STATIC, cycle_s: str = "1"
) -> None:
    bundled = load_config(TrialConfig, BENCH, {})
    each_w = getattr(bundled.policy, bundled.policy.name)["capacity_w"] / bundled.simulated_fridges
    settings = {
        "lab.fleet.count": int(fridges),
        "periods.power_s": float(report_s),
        "periods.cycle_s": float(cycle_s),
        "periods.meter_s": float(cycle_s),
        f"{POLICY}.capacity_w": each_w * int(fridges),
        f"{POLICY}.battery_w": float(battery_w),
    }
    print(f"{product}: {fridges} fridges, reports every {report_s} s, a battery of {battery_w} W")
    for seed in (101, 102, 103):
        config = load_config(TrialConfig, BENCH, settings | {"seed": seed})
        verdict, _ = play_until_a_miss(config, PRODUCTS[product])
        if not verdict.capacity_w:
            missed = (one for one in verdict.requirements if one.value and not one.passed)
            print(f"  {seed}: fails", ", ".join(f"{one.name} ({one.measured})" for one in missed))
            return
        print(f"  {seed}: passes for {verdict.capacity_w:,.0f} W", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["seeds"]:
        seeds()
    elif sys.argv[1:2] == ["case"] and 5 <= len(sys.argv) <= 7:
        case(*sys.argv[2:])
    else:
        sys.exit(__doc__)
