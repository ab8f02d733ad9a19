"""What a step of the Gymnasium environment costs, beside a control cycle of `run`.

Both go through the control phase of the same trial and make the same decisions, which are
none. Random actions, most of which the guard refuses, are timed too. The time is the wall
clock's, so it includes the switches between threads. Each figure is a median over the seeds.
"""

import statistics
import sys
import tempfile
import time

import gymnasium
import numpy as np

import coldloop

CONFIGS = ("island-60hz", "my-island")
SEEDS = range(1, 6)
TARGET = 2.0


def cycle_s(config, seed):
    """Of `run` with the cheapest policy, `none`."""
    times_s = []

    def watch(status):
        if status.snapshot.active:
            times_s.append(time.perf_counter())

    with tempfile.TemporaryDirectory() as out:
        coldloop.run(config, {"seed": seed}, policy="none", out=out, watch=watch)
    return (times_s[-1] - times_s[0]) / (len(times_s) - 1)


def reset_and_step_s(env, seed, off_share):
    rng = np.random.default_rng(seed)
    actions = (rng.random((10_000, *env.action_space.shape)) < off_share).astype(np.int8)
    began_s = time.perf_counter()
    env.reset(seed=seed)
    reset_s, steps, has_ended = time.perf_counter(), 0, False
    while not has_ended:
        has_ended = env.step(actions[steps])[2]
        steps += 1
    return reset_s - began_s, (time.perf_counter() - reset_s) / steps


def main():
    ratios = []
    for config in CONFIGS:
        rows = []
        with gymnasium.make("coldloop.gym:coldloop/Trial-v0", config=config) as env:
            for seed in SEEDS:
                idle, random = (reset_and_step_s(env, seed, share) for share in (0.0, 0.5))
                rows.append((cycle_s(config, seed), *idle, random[1]))
        run_s, reset_s, idle_s, random_s = map(statistics.median, zip(*rows, strict=True))
        ratios.append(idle_s / run_s)
        print(
            f"{config}: a cycle of run {1e6 * run_s:.0f} µs; a step {1e6 * idle_s:.0f} µs, "
            f"{idle_s / run_s:.2f} times that (target {TARGET:g}); with random actions "
            f"{1e6 * random_s:.0f} µs, {random_s / run_s:.2f} times; a reset {reset_s:.2f} s"
        )
    return 0 if max(ratios) <= TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
