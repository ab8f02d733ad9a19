"""The speed of a virtual trial, its scheduler and --help, and the error of its predictions."""

import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

import coldloop
from coldloop.control import Heap
from coldloop.control.estimate.model import predict_off_time_s
from coldloop.papers.lakshmanan import off_time_errors_pct

FRIDGES = 1_000_000
STEP_W = 300


def best_s(work, timer=time.perf_counter):
    return min(timeit.repeat(work, timer=timer, number=1, repeat=9))


def trial_speed():
    lab_s = real_s = 0
    with tempfile.TemporaryDirectory() as out:
        for seed in range(1, 6):
            began_s = time.process_time()
            (result,) = coldloop.run("syslab", {"seed": seed}, out=out)
            real_s += time.process_time() - began_s
            lab_s += coldloop.open_run(result.run_dir).frame("cycles")["time_s"].max()
    print(f"a trial with its observation: {lab_s / real_s:.0f} times real time (target 1000)")


def scheduler():
    """One job done in two ways: predict each fridge's OFF time, and choose a step of 300 W."""
    rng = np.random.default_rng(1)
    level_c, upper_c = rng.uniform(2, 6, FRIDGES), rng.uniform(6, 7, FRIDGES)
    warming, rated_w = rng.uniform(5e-4, 3e-3, FRIDGES), rng.uniform(60, 140, FRIDGES)
    can_shed = rng.random(FRIDGES) < 0.5

    def by_heap():  # as the syslab policy does it
        off_time_s = predict_off_time_s(level_c, upper_c, warming)
        queue = Heap(np.where(can_shed & (off_time_s > 0), off_time_s, np.nan))
        return list(queue.take(rated_w, STEP_W))

    def by_sort():
        off_time_s = predict_off_time_s(level_c, upper_c, warming)
        candidates = np.flatnonzero(can_shed & (off_time_s > 0))
        chosen, chosen_w = [], 0.0
        for place in np.argsort(-off_time_s[candidates]):
            if chosen_w >= STEP_W:
                break
            chosen.append(candidates[place])
            chosen_w += rated_w[candidates[place]]
        return chosen

    if by_heap() != by_sort():
        sys.exit("the heap and the sort chose different fridges")
    heap_s, sort_s = (best_s(work, time.process_time) for work in (by_heap, by_sort))
    print(
        f"predicting {FRIDGES:,} fridges and choosing a step: {1e3 * heap_s:.1f} ms with the heap "
        f"and {1e3 * sort_s:.1f} ms with numpy's sort, a ratio of {heap_s / sort_s:.2f}"
    )


def start_up():
    def seconds(*command):
        return best_s(lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL))

    bare_s = seconds(sys.executable, "-c", "import typer")
    help_s = seconds(Path(sys.executable).with_name("coldloop"), "--help")
    print(f"coldloop --help: {help_s / bare_s:.1f} times Python with typer (target 5)")


def off_time():
    errors = np.concatenate([off_time_errors_pct(seed, hours=12) for seed in range(1, 9)])
    print(
        f"error of {len(errors)} predicted OFF times: median {np.median(errors):.1f} % (target 5), "
        f"90th percentile {np.percentile(errors, 90):.1f} %"
    )


if __name__ == "__main__":
    for part in (trial_speed, scheduler, start_up, off_time):
        part()
