"""The SYSLAB trial on DPsim's generator beside the in-process one, and with DPsim killed.

It needs `make .venv/dpsim/installed`, and takes four minutes: python -m benchmarks.dpsim_loop
"""

import contextlib
import tempfile
from pathlib import Path

from coldloop.bench.operator import Operator
from coldloop.errors import ColdloopError
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig
from coldloop.trial.run import run_trial
from tests.outside.dpsim import dpsim_island

SPEED = 20
SEEDS = (1, 2, 3)


def run_on_dpsim(island, folder, seed, operator=None):
    site = load_config(TrialConfig, island.site_file(folder))
    devices = {name: getattr(site, name).model_dump() for name in ("meter", "battery", "dump_load")}
    settings = devices | {"seed": seed, "speed": SPEED, "bench.emulated": True}
    island.start(speed=SPEED)
    try:
        config = load_config(TrialConfig, "syslab", settings)
        return run_trial(config, folder, arm=True, operator=operator)
    finally:
        island.kill()


def compare(island, folder, seed):
    theirs = run_on_dpsim(island, folder, seed)
    ours = run_trial(load_config(TrialConfig, "syslab", {"seed": seed}), folder)
    print(
        f"Seed {seed}: DPsim restores from {theirs.nadir_hz:.3f} Hz in "
        f"{theirs.restore_time_s:.0f} s, and our island from {ours.nadir_hz:.3f} Hz in "
        f"{ours.restore_time_s:.0f} s"
    )


def kill_after_the_first_step(island, folder):
    killed_s, shed = None, 0

    def watch(status):
        nonlocal killed_s, shed
        held, time_s = status.snapshot.held.sum(), status.snapshot.time_s
        if held and killed_s is None:
            island.kill()
            killed_s = time_s
        shed = max(shed, held)
        if shed and not held and not operator.stop_reason:
            print(f"Killed: all {shed} shed fridges were on after {time_s - killed_s:.0f} s")
            operator.stop("the end of the measurement")

    operator = Operator(watch)
    with contextlib.suppress(ColdloopError):  # the dump load cannot confirm 0 W
        run_on_dpsim(island, folder, SEEDS[0], operator)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, dpsim_island() as island:
        for seed in SEEDS:
            compare(island, Path(name), seed)
        kill_after_the_first_step(island, Path(name))
