"""The error of the predicted OFF time on simulated fridges with closed doors and SYSLAB's sensors.

Every five minutes, each running fridge's prediction is set against the time that it would really
take to warm to its thermostat's upper limit. Every such moment counts, however short that time.
"""

import tempfile

import numpy as np

from coldloop.plant.population import draw_fleet
from coldloop.plant.thermal import time_to_reach
from coldloop.settings import load_config
from coldloop.trial.config import TrialConfig
from coldloop.trial.operator import Operator
from coldloop.trial.run import run_trial


def errors_pct(seed, hours):
    overrides = {"seed": seed, "lab.fleet.doors_per_day": 0, "periods.cycle_s": 10}
    overrides |= {"script.disturb_w": 0, "script.control_at_s": 3600 * hours}
    config = load_config(TrialConfig, "syslab", overrides)
    twins = draw_fleet(config.lab.fleet, config.simulated_fridges, seed)
    errors, next_s = [], 0

    def compare(status):
        nonlocal next_s
        time_s, fridges = status.snapshot.time_s, status.snapshot.fridges
        if time_s >= 3600 * hours:
            operator.stop("enough")
        if time_s < next_s:
            return
        next_s = time_s + 300
        for fridge in np.flatnonzero(fridges.running & np.isfinite(fridges.off_time_s)):
            model, now_c = twins[fridge].model, twins[fridge].temperature_c(time_s)
            true_s = time_to_reach(now_c, model.upper_c, model.room_c, model.tau_s)
            errors.append(100 * abs(fridges.off_time_s[fridge] / true_s - 1))

    operator = Operator(compare)
    with tempfile.TemporaryDirectory() as out:
        run_trial(config, out, operator=operator)
    return errors


if __name__ == "__main__":
    pooled = np.concatenate([errors_pct(seed, hours=12) for seed in range(1, 9)])
    print(f"median {np.median(pooled):.1f} % (target 5), of {len(pooled)} predictions")
    print(f"90th percentile {np.percentile(pooled, 90):.1f} %")
