"""The fleet engine's speed against a plain compiled loop, in the same run.

    python benchmarks/fleet_speed.py [YARDSTICK]

YARDSTICK is a script that prints nanoseconds per device-step; the authors' TCLcontrol takes 2.8
times as long as the default one. Times include drawing the fleet and exclude compilation.
"""

import subprocess
import sys
from pathlib import Path
from statistics import median

from coldloop.fleet.simulation import simulate

DEFAULT = Path(__file__).resolve().parents[2] / "shared" / "tools" / "yardstick.py"
ROUNDS = 7


def nanoseconds(config, changes):
    summary = simulate(config, changes).summary
    return 1e9 * summary["simulation_s"] / summary["device_steps"]


def main():
    yardstick = Path(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT
    if not yardstick.is_file():
        sys.exit(f"{yardstick} is missing; give the yardstick's path")
    rounds = [
        (
            float(subprocess.check_output([sys.executable, yardstick])),
            nanoseconds("tindemans", {}),
            nanoseconds("vrettos", {"hours": 2}),
        )
        for _ in range(ROUNDS)
    ]
    plain, tindemans, vrettos = map(median, zip(*rounds, strict=True))
    print(f"Nanoseconds per device-step, median of {ROUNDS} rounds")
    print(f"yardstick  {plain:5.2f}")
    print(f"tindemans  {tindemans:5.2f}  {plain / tindemans:.1f} times as fast (target 18)")
    print(f"           so {2.8 * plain / tindemans:.0f} times TCLcontrol (target 50)")
    print(f"vrettos    {vrettos:5.2f}  {vrettos / tindemans:.2f} of tindemans (target at most 1)")


if __name__ == "__main__":
    main()
