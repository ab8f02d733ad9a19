"""Search for a PI policy's gains in the Gymnasium environment, and judge them on other seeds.

python examples/tune_pi.py

It needs the extra `gym`. It exits with 1 unless the gains beat `none`, which sheds nothing.
"""

import itertools
import sys

import gymnasium
import numpy as np
from pi_policy import PiPolicy

from coldloop.control import Action

SHORTER = {"script.control_for_s": 300}
PROPORTIONAL_W_PER_HZ = (250, 1000)
INTEGRAL_W_PER_HZ_S = (0, 25, 100)
TUNING_SEEDS = (1, 2)
UNSEEN_SEEDS = range(101, 109)


def rms_error_hz(env, seed, gains):
    """Run one episode, with no shedding if `gains` is None. The reward is minus the error²."""
    policy = PiPolicy(gains) if gains else None
    env.reset(seed=seed)
    rewards, has_ended = [], False
    while not has_ended:
        snapshot = env.unwrapped.snapshot
        should_be_off = snapshot.shed.copy()
        for decision in policy.decide(snapshot) if policy else []:
            should_be_off[decision.fridge] = decision.action is Action.SHED
        _, reward, has_ended, _, _ = env.step(should_be_off)
        rewards.append(reward)
    return np.sqrt(-np.mean(rewards))


def search(env):
    scored = []
    for proportional, integral in itertools.product(PROPORTIONAL_W_PER_HZ, INTEGRAL_W_PER_HZ_S):
        gains = {"proportional_w_per_hz": proportional, "integral_w_per_hz_s": integral}
        error_hz = np.mean([rms_error_hz(env, seed, gains) for seed in TUNING_SEEDS])
        print(f"P {proportional:4} W/Hz, I {integral:3} W/Hz/s: RMS error {error_hz:.3f} Hz")
        scored.append((error_hz, gains))
    return min(scored, key=lambda pair: pair[0])[1]


def main():
    name = "coldloop.gym:coldloop/Trial-v0"
    with gymnasium.make(name, config="island-60hz", overrides=SHORTER) as env:
        gains = search(env)
        tuned_hz = np.array([rms_error_hz(env, seed, gains) for seed in UNSEEN_SEEDS])
        none_hz = np.array([rms_error_hz(env, seed, None) for seed in UNSEEN_SEEDS])
    gain_hz = none_hz - tuned_hz
    standard_error_hz = gain_hz.std(ddof=1) / np.sqrt(len(gain_hz))
    print(f"The best gains: {gains}")
    print(
        f"RMS error on {len(gain_hz)} unseen seeds: {tuned_hz.mean():.3f} Hz, and "
        f"{none_hz.mean():.3f} Hz with none. It is lower on {np.count_nonzero(gain_hz > 0)} of "
        f"them, on average by {gain_hz.mean():.3f} Hz (standard error {standard_error_hz:.3f} Hz)"
    )
    return 0 if gain_hz.mean() > 3 * standard_error_hz else 1


if __name__ == "__main__":
    sys.exit(main())
