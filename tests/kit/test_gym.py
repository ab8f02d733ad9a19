"""The Gymnasium environment, and the example that searches with it."""

import gymnasium
import numpy as np
import pytest
import tune_pi
from gymnasium.utils.env_checker import check_env

import coldloop
from coldloop import InputError
from coldloop.gym import frequency_reward
from coldloop.testing import snapshot
from tests.trial.support import SMALL

BRIEF = SMALL | {"script.control_for_s": 20}


def make(**options):
    return gymnasium.make("coldloop.gym:coldloop/Trial-v0", config="island-60hz", **options)


@pytest.mark.slow
def test_it_passes_check_env():
    with make(overrides=BRIEF) as env:
        check_env(env.unwrapped)


@pytest.mark.slow
def test_an_episode_is_the_control_phase_of_run_and_has_the_users_reward(tmp_path):
    snapshots = []
    coldloop.run(
        "island-60hz",
        BRIEF | {"seed": 4},
        policy="none",
        out=tmp_path,
        watch=lambda status: snapshots.append(status.snapshot),
    )
    active = [place for place, one in enumerate(snapshots) if one.active]
    with make(overrides=BRIEF, reward=lambda after: after.frequency_hz) as env:
        env.reset(seed=4)
        steps = [env.step(np.zeros(12)) for _ in active]
    observations, rewards, terminated, _, _ = zip(*steps, strict=True)
    assert list(rewards) == [snapshots[place + 1].frequency_hz for place in active]
    assert list(terminated) == [False] * (len(active) - 1) + [True]
    assert all(one in env.observation_space for one in observations)
    assert observations[-1]["deviation_hz"][0] == pytest.approx(rewards[-1] - 60)


@pytest.mark.slow
def test_an_action_sheds_what_the_guard_allows_and_restores():
    with make(overrides=BRIEF) as env:
        first, _ = env.reset(seed=1)
        assert 0 < first["can_shed"].sum() < 12
        assert env.step([1] * 12)[0]["shed"].tolist() == first["can_shed"].tolist()
        assert not env.step([0] * 12)[0]["shed"].any()


@pytest.mark.parametrize("action", [[1], [2] * 12, [0.5] * 12, [np.nan] * 12, ["1"] * 12, None])
def test_a_bad_action_is_explained(action):
    with make(overrides=BRIEF) as env, pytest.raises(InputError, match="each of the 12 fridges"):
        env.unwrapped.step(action)


def test_losing_the_frequency_is_no_gain():
    assert frequency_reward(snapshot(49.5)) == -0.25
    assert frequency_reward(snapshot(None)) <= frequency_reward(snapshot(45.0))


@pytest.mark.slow
def test_the_searched_gains_beat_none_on_unseen_seeds(capsys):
    assert set(tune_pi.TUNING_SEEDS).isdisjoint(tune_pi.UNSEEN_SEEDS)
    assert tune_pi.main() == 0, capsys.readouterr().out
