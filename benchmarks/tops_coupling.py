"""The study nordic-44: its time, its agreement with TOPS run by itself, and its coupling step.

python benchmarks/tops_coupling.py
"""

import contextlib
import io
import json
import tempfile
import time

import numpy as np
from tops.solvers import ModifiedEulerDAE

import coldloop
from coldloop.cli.main import app
from coldloop.grids.tops_case import read_case, set_up

UNTIL_THE_NADIR = {"hours": 30 / 3600, "grid.event.without_fridges": False}


def by_itself(case, seconds, at_s, trip, step_s=0.02):
    """The frequency at each step of TOPS with no coldloop in the loop, as it loses a generator.

    coldloop only sets the case up. The trip is made in another way than the coupling makes it: the
    generator's rating shrinks to nothing, and TOPS builds the network's matrix again.
    """
    system = set_up(case, read_case(case), add_controls=True)
    machines = system.gen["GEN"].par
    solver = ModifiedEulerDAE(
        system.state_derivatives, system.solve_algebraic, 0, system.x0, max_step=step_s
    )
    frequency_hz = []
    for step in range(round(seconds / step_s)):
        if step == round(at_s / step_s):
            machines["S_n"][machines["name"] == trip] *= 1e-9
            system.y_bus_red = type(system.y_bus_red)(system.build_y_bus_dyn())
        speeds = system.gen["GEN"].speed(solver.x, solver.v)
        mean_speed = np.average(speeds, weights=machines["H"] * machines["S_n"])
        frequency_hz.append(system.f_n * (1 + mean_speed))
        solver.step()
    return np.array(frequency_hz)


def timed_command():
    """The command's JSON, and the processor time of TOPS' solver within it."""
    solver_s, step = 0.0, ModifiedEulerDAE.step

    def timed_step(solver):
        nonlocal solver_s
        began_s = time.thread_time()
        step(solver)
        solver_s += time.thread_time() - began_s

    ModifiedEulerDAE.step = timed_step
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()) as printed:
        app(["simulate", "nordic-44", "--json", "--out", out], standalone_mode=False)
    ModifiedEulerDAE.step = step
    return json.loads(printed.getvalue()), solver_s


def nadir_hz(changes):
    return coldloop.simulate("nordic-44", UNTIL_THE_NADIR | changes).summary["nadir_hz"]


def main():
    summary, solver_s = timed_command()
    whole_s = time.process_time()
    print(f"The command: {whole_s:.1f} s of processor time, with the imports and the report")
    print(f"TOPS' solver: {solver_s:.1f} s, or {solver_s / whole_s:.0%}")

    changes = {"grid.event.without_fridges": False}
    alone = coldloop.simulate("nordic-44", changes, controller="thermostat")
    ours_hz = alone.series["system_hz"].to_numpy()
    theirs_hz = by_itself("n44", len(ours_hz) * 0.2, at_s=10, trip="G3359-1")[::10]
    largest_mhz = 1000 * np.abs(ours_hz - theirs_hz).max()
    print(f"Fridges left alone, against TOPS by itself: at most {largest_mhz:.2f} mHz apart")
    print(f"Nadir: {summary['nadir_hz']:.4f} Hz; left alone {alone.summary['nadir_hz']:.4f} Hz")

    for label, changes in {
        "Half the coupling step": {"grid.tops.step_s": 0.01},
        "Half the fridges' step as well": {"grid.tops.step_s": 0.01, "step_s": 0.1},
        "Seed 2": {"seed": 2},
        "Seed 3": {"seed": 3},
        "A reserve of 0.15": {"reserve.share": 0.15},
    }.items():
        moved_mhz = 1000 * (nadir_hz(changes) - summary["nadir_hz"])
        print(f"{label}: the nadir moves by {moved_mhz:+.2f} mHz")


if __name__ == "__main__":
    main()
