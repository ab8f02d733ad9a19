"""The fleet engine's speed against a plain compiled loop that does the same work.

    python benchmarks/fleet_speed.py [YARDSTICK]

YARDSTICK is a script that prints nanoseconds per device-step. The default one runs Tindemans'
algorithm on 20,000 fridges for 5 h, on one thread and in double precision. The engine gets the same
fleet and one thread. Times include drawing the fleet and exclude compilation. Both time themselves
with `time.perf_counter`, which is made to give processor time, because other work on the machine
interrupts a long run more than a short one.
"""

import io
import runpy
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

from coldloop.fleet.simulation import simulate

DEFAULT = Path(__file__).resolve().parents[2] / "shared" / "tools" / "yardstick.py"
ROUNDS = 5
DEVICES = 20_000


def nanoseconds(config, changes):
    with ThreadPoolExecutor(1) as one_thread:
        summary = simulate(config, changes | {"devices": DEVICES}, executor=one_thread).summary
    return 1e9 * summary["simulation_s"] / summary["device_steps"]


def yardstick_nanoseconds(path):
    with redirect_stdout(io.StringIO()) as printed:
        runpy.run_path(str(path), run_name="__main__")
    return float(printed.getvalue())


@mock.patch("time.perf_counter", time.process_time)
def main():
    yardstick = Path(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT
    if not yardstick.is_file():
        sys.exit(f"{yardstick} is missing; give the yardstick's path")
    rounds = [
        (
            yardstick_nanoseconds(yardstick),
            nanoseconds("tindemans", {"precision": "double"}),
            nanoseconds("tindemans", {}),
            nanoseconds("vrettos", {"hours": 2}),
        )
        for _ in range(ROUNDS)
    ]
    plain, double, single, vrettos = map(min, zip(*rounds, strict=True))
    print(f"Processor nanoseconds per device-step on one thread, the least of {ROUNDS} rounds")
    print(f"yardstick, double precision  {plain:5.2f}")
    print(f"tindemans, double precision  {double:5.2f}  {plain / double:.1f} times as fast")
    print(f"tindemans, single precision  {single:5.2f}  {plain / single:.1f} times as fast")
    print(f"vrettos, single precision    {vrettos:5.2f}  {vrettos / single:.2f} of tindemans")


if __name__ == "__main__":
    main()
