"""Fit the simulated cold rooms to two recordings, and test each fit on data that it has not seen.

    python benchmarks/fit_cold_rooms.py FREEZER_CSV CHILLER_CSV

The files are `Data Normal/04_04_2025-07_04_2025_PLC.csv` and
`Data Setpoints/22_05_2023-23_05_2023_PLC.csv` of github.com/coolgradient/hackathon-freezerdata.

The model is given the recorded compressor and runs free of the recorded temperature. The files
hold no watts, so the air's heat capacity is assumed, and it sets the scale of all the rest.
"""

import random
import sys
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from coldloop.plant.cabinets import CABINETS
from coldloop.plant.kinds import FridgeKind
from coldloop.plant.realistic.fridge import RealisticFridge
from coldloop.plant.realistic.network import PROBE, HeatNetwork, Transient
from coldloop.plant.settings import FleetSettings
from coldloop.plant.thermal import approach, relax

ROW_S = 15.0
ROOM_C = 22.0
SETTLING_ROWS = 80
"""The first 20 minutes of a stretch are not scored: the food and the evaporator start unknown."""
PULL_DOWN_S = 480.0
"""An on period that is this long follows a defrost."""
OFF, RUNNING, DEFROST = range(3)
GUESS = {
    "cooling_w": 1500.0,
    "food_j_per_k": 200_000.0,
    "evaporator_j_per_k": 10_000.0,
    "wall_w_per_k": 15.0,
    "food_w_per_k": 50.0,
    "evaporator_w_per_k": 150.0,
    "evaporator_off_w_per_k": 50.0,
    "thermostat_lag_s": 30.0,
    "defrost_heat_w": 500.0,
}
SIMPLE_GUESS = {"tau_s": 3000.0, "pull_c": 100.0, "defrost_c": 30.0}
PULL_TO_GUESS_C = 0.01
"""A factor of e from the guess costs as much as this RMS error. It fixes what the data do not."""


class Stretch(NamedTuple):
    temperature_c: np.ndarray
    state: np.ndarray

    def rows(self, first, last):
        return Stretch(self.temperature_c[first:last], self.state[first:last])

    def periods(self):
        """The first row, the row after the last, and the state of each period."""
        edges = [0, *(np.flatnonzero(np.diff(self.state)) + 1), len(self.state)]
        return [(first, last, self.state[first]) for first, last in pairwise(edges)]

    def median_s(self, state):
        return ROW_S * np.median([b - a for a, b, its in self.periods()[1:-1] if its == state])

    def switching_c(self, state):
        """The median temperature as a period of this state begins, between its two rows."""
        rows = np.array([first for first, _, its in self.periods()[1:] if its == state])
        return float(np.median(self.temperature_c[rows] + self.temperature_c[rows - 1]) / 2)


def read(path, has_defrosts, **layout):
    table = pd.read_csv(path, usecols=["Cel Temperatuur", "Compessor"], **layout)
    running = table["Compessor"].isin(["On", 1.0]).to_numpy()
    whole = Stretch(table["Cel Temperatuur"].to_numpy(), running.astype(int))
    for (first, last, _), (_, end, state) in pairwise(whole.periods()):
        if has_defrosts and state == RUNNING and (end - last) * ROW_S > PULL_DOWN_S:
            whole.state[first:last] = DEFROST
    return whole


def cabinet_of(name, values):
    return replace(CABINETS[name], **{k: v for k, v in values.items() if k != "defrost_heat_w"})


def three_capacities(name, values, stretch):
    cabinet = cabinet_of(name, values)
    networks = [HeatNetwork(cabinet, 0.0, False, state == RUNNING) for state in range(3)]
    heats_w = [0.0, -cabinet.cooling_w, values["defrost_heat_w"]]
    now_c, pieces = np.full(5, stretch.temperature_c[:SETTLING_ROWS].mean()), []
    for first, last, state in stretch.periods():
        transient = Transient(networks[state], now_c, ROOM_C, heats_w[state])
        # A switch falls half a row, on average, before the first row that shows it.
        pieces.append(transient.over(PROBE, ROW_S * (np.arange(last - first) + 0.5)))
        now_c = transient.at(ROW_S * (last - first))
    return np.concatenate(pieces)


def one_capacity(name, values, stretch):
    """The baseline: the simple fridge of `syslab`, with a heater."""
    targets_c = [ROOM_C, ROOM_C - values["pull_c"], ROOM_C + values["defrost_c"]]
    now_c, pieces = stretch.temperature_c[0], []
    for first, last, state in stretch.periods():
        ages_s = ROW_S * (np.arange(last - first) + 0.5)
        pieces.append(relax(now_c, targets_c[state], approach(ages_s, values["tau_s"])))
        now_c = relax(now_c, targets_c[state], approach(ROW_S * (last - first), values["tau_s"]))
    return np.concatenate(pieces)


def errors_c(model, name, values, stretches):
    return np.concatenate(
        [(model(name, values, one) - one.temperature_c)[SETTLING_ROWS:] for one in stretches]
    )


def rms_c(model, name, values, stretches):
    return np.sqrt(np.mean(errors_c(model, name, values, stretches) ** 2))


def fit(model, name, guess, stretches, rounds=40):
    """Levenberg-Marquardt on the logarithms of the parameters."""

    def values(logs):
        return dict(zip(guess, np.exp(logs) * list(guess.values()), strict=True))

    def residuals(logs):
        errors = errors_c(model, name, values(logs), stretches)
        return np.concatenate([errors / np.sqrt(len(errors)), PULL_TO_GUESS_C * logs])

    logs, damping, unit = np.zeros(len(guess)), 1.0, np.eye(len(guess))
    for _ in range(rounds):
        now = residuals(logs)
        jacobian = np.array([(residuals(logs + 1e-5 * row) - now) / 1e-5 for row in unit])
        while damping < 1e9:
            step = np.linalg.solve(jacobian @ jacobian.T + damping * unit, -jacobian @ now)
            if np.sum(residuals(logs + step) ** 2) < np.sum(now**2):
                logs, damping = logs + step, damping / 5
                break
            damping *= 4
    return values(logs)


def on_its_own(name, defrost):
    """A day of the cabinet as it is shipped, under its own thermostat, as a recording."""
    thermometer = {"lag_s": CABINETS[name].thermostat_lag_s}
    kind = FridgeKind(
        cabinet=name, spread=0, doors_per_day=0, thermometer=thermometer, defrost=defrost
    )
    fridge = RealisticFridge(name, kind, FleetSettings(room_c=ROOM_C), random.Random(1))
    rows = []
    for time_s in np.arange(0, 86400, ROW_S):
        course = fridge.course(time_s)
        rows.append((course.temperature_c(time_s), course.running))
    return Stretch(*np.array(rows).T)


def describe(stretch):
    low_c, high_c = np.percentile(stretch.temperature_c, [1, 99])
    return (
        f"on {stretch.median_s(RUNNING):.0f} s, off {stretch.median_s(OFF):.0f} s, "
        f"{low_c:.1f} to {high_c:.1f} C (1st to 99th percentile)"
    )


def study(name, seen, unseen):
    values = fit(three_capacities, name, GUESS, seen)
    simple = fit(one_capacity, name, SIMPLE_GUESS, seen)
    fitted_to = seen[0]
    defrosts = [first for first, _, state in fitted_to.periods() if state == DEFROST]
    defrost = {}
    if defrosts:
        defrost = {
            "every_s": ROW_S * float(np.median(np.diff(defrosts))),
            "for_s": float(fitted_to.median_s(DEFROST)),
            "heater_w": round(values["defrost_heat_w"]),
            "heat_share": 1,
        }
    print(name)
    print(
        f"  thermostat_c=({fitted_to.switching_c(OFF):.2f}, {fitted_to.switching_c(RUNNING):.2f})"
    )
    print("  " + ", ".join(f"{k}={v:.4g}" for k, v in values.items() if k != "defrost_heat_w"))
    print(f"  defrost: {defrost or 'none'}")
    for label, stretches in {"the fitted data": seen, **unseen}.items():
        print(
            f"  RMS error on {label} ({sum(len(s.state) for s in stretches) * ROW_S / 3600:.1f} h):"
            f" {rms_c(three_capacities, name, values, stretches):.2f} C;"
            f" with one heat capacity {rms_c(one_capacity, name, simple, stretches):.2f} C"
        )
    print(f"  recorded, not fitted to: {describe(next(iter(unseen.values()))[0])}")
    print(f"  simulated, as shipped:   {describe(on_its_own(name, defrost))}")
    return values


def main(freezer_csv, chiller_csv):
    freezer = read(freezer_csv, has_defrosts=True, sep=";", decimal=",")
    half = len(freezer.state) // 2
    study("freezer-room", [freezer.rows(0, half)], {"the second half": [freezer.rows(half, None)]})

    # The stretches avoid the chiller's longest disturbances, which its columns do not explain.
    chiller = read(chiller_csv, has_defrosts=False)
    unseen = {
        "later cycles": [chiller.rows(5700, 7040), chiller.rows(7200, 8280)],
        "the day before, with a lighter load": [chiller.rows(0, 2200)],
    }
    # Cycles say little of the food, so the fit also gets the first hour of a cut in the supply.
    cut = chiller.rows(8380, 8895)
    off = cut.periods()[-1][0]
    seen = [chiller.rows(4200, 5200), cut.rows(0, off + round(3600 / ROW_S))]
    values = study("chiller-room", seen, unseen)
    modelled_c = three_capacities("chiller-room", values, cut)
    for minutes in (15, 60, 100):
        row = off + round(60 * minutes / ROW_S)
        print(
            f"  {minutes} min after its last stop, with the supply off: "
            f"{cut.temperature_c[row]:.1f} C recorded, {modelled_c[row]:.1f} C modelled"
        )


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
