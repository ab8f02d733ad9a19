"""Draws docs/images/lease.png and cycle.png, each from a simulated trial of one fridge.

python docs/pictures/guard.py
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import coldloop
from coldloop.control import Action, Decision, Policy

IMAGES = Path(__file__).parents[1] / "images"
LEASE_S = 180
ONE_FRIDGE = {
    "lab.fleet.kind": [
        {"restart_delay_s": 0, "doors_per_day": 0, "limit_c": 8}
        | {"air_j_per_k": 9000, "food_j_per_k": 500}
    ],
    "guard": {"lease_s": LEASE_S, "test_sheds": False},
    "script.observe_min_s": 21_600,
    "script.observe_max_s": 21_600,
    "script.control_for_s": 9000,
    "script.settle_s": 0,
}
BLUE, ORANGE, RED, GREY = "#1f6fb2", "#d9822b", "#b3261e", "#777777"


class ShedOnce(Policy):
    """Lets one on period pass, sheds the fridge halfway through the next, and notes what it saw."""

    def __init__(self, settings, seed):
        super().__init__(settings, seed)
        self.stops, self.was_running, self.has_shed = 0, False, False

    def decide(self, snapshot):
        self.snapshot, fridges = snapshot, snapshot.fridges
        self.stops += snapshot.active and self.was_running and not fridges.running[0]
        self.was_running = fridges.running[0]
        is_halfway = fridges.running_for_s[0] > fridges.usual_run_s[0] / 2
        if self.stops and is_halfway and snapshot.can_shed[0] and not self.has_shed:
            self.has_shed = True
            yield Decision(0, Action.SHED, "for the picture")

    def gauges(self):
        return {
            "off_time_s": np.nan_to_num(self.snapshot.fridges.off_time_s[0]),
            "spare_s": np.nan_to_num(self.snapshot.spare_s[0]),
        }


def record(folder, overrides):
    (trial,) = coldloop.run("real-fleet", ONE_FRIDGE | overrides, policy=ShedOnce, out=folder)
    return coldloop.open_run(trial.run_dir)


def power_cut_s(run):
    """When the fridge lost its power, and when it got it back."""
    truth = run.frame("truth")
    cut_s = truth.loc[truth["powered"] == 0, "time_s"].min()
    return cut_s, truth.loc[(truth["powered"] == 1) & (truth["time_s"] > cut_s), "time_s"].min()


def draw_cycle(run):
    cut_s, back_s = power_cut_s(run)
    truth = run.frame("truth")
    read_c = run.series("temperature")["fridge-1.thermometer"]
    gauges = run.frame("gauges").pivot(index="time_s", columns="name", values="value")
    figure, (air, time) = plt.subplots(2, sharex=True, figsize=(8, 5.2), layout="constrained")
    air.plot((truth["time_s"] - cut_s) / 60, truth["temperature_c"], GREY, label="true air")
    air.plot((read_c.index - cut_s) / 60, read_c, ".", color=BLUE, ms=3, label="thermometer")
    air.axhline(8, color=RED, label="service limit")
    air.set(ylabel="Temperature, °C", ylim=(2, 8.5))
    minutes = (gauges.index - cut_s) / 60
    time.plot(minutes, gauges["off_time_s"] / 60, BLUE, label="the model's predicted OFF time")
    time.plot(minutes, gauges["spare_s"].clip(0) / 60, ORANGE, label="the guard's spare time")
    time.set(ylabel="Minutes", xlabel="Minutes from the shed", xlim=(-75, 50), ylim=(0, 42))
    for axes in (air, time):
        axes.axvspan(0, (back_s - cut_s) / 60, color=ORANGE, alpha=0.15, label="shed")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
    figure.savefig(IMAGES / "cycle.png", dpi=100)


def draw_lease(run):
    cut_s, back_s = power_cut_s(run)
    offs = run.frame("commands").query("command == 'off'")
    confirmed_s = offs.loc[offs["outcome"] == "confirmed", "time_s"] - cut_s
    lost_s = offs.loc[offs["outcome"] == "failed", "time_s"] - cut_s
    times_s = np.arange(-30, back_s - cut_s + 40)
    last_off_s = pd.Series(confirmed_s.values, confirmed_s).reindex(times_s, method="ffill")
    left_s = (LEASE_S - (times_s - last_off_s)).clip(0).fillna(0)
    figure, axes = plt.subplots(figsize=(8, 3.2), layout="constrained")
    axes.axvspan(0, back_s - cut_s, color=ORANGE, alpha=0.15, label="the fridge has no power")
    axes.plot(times_s, left_s, GREY)
    axes.plot(confirmed_s, [LEASE_S] * len(confirmed_s), "v", color=BLUE, label="OFF, confirmed")
    axes.plot(lost_s, [LEASE_S] * len(lost_s), "x", color=RED, label="OFF, lost: the link is dead")
    axes.annotate(
        "the plug switches on by itself",
        (back_s - cut_s, 0),
        (back_s - cut_s - 170, 15),
        arrowprops={"arrowstyle": "->"},
    )
    axes.set(xlabel="Seconds from the shed", ylabel="Left on the plug's timer, s", ylim=(-5, 200))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    figure.savefig(IMAGES / "lease.png", dpi=100)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        whole = record(folder, {})
        draw_cycle(whole)
        dies_s = power_cut_s(whole)[0] - whole.meta["script_start_s"] + 150
        fault = {"kind": "silent", "devices": "*.plug", "at_s": dies_s, "for_s": 600}
        draw_lease(record(folder, {"lab.fault": [fault]}))
