"""Snapshots for unit tests, and policies made with no arguments."""

import numpy as np
import pytest

import coldloop
from coldloop import InputError, plugins
from coldloop.control import Action, Policy, Settings
from coldloop.control.policies.simplest import ShedAllPolicy
from coldloop.testing import snapshot
from tests.trial.support import SMALL


def test_the_fridges_run_and_may_be_shed():
    low = snapshot(frequency_hz=49.5, fridges=3)
    assert low.active and low.fridges.running.all() and not low.held.any()
    decisions = list(ShedAllPolicy().decide(low))
    assert [one[:2] for one in decisions] == [(fridge, Action.SHED) for fridge in range(3)]


@pytest.mark.parametrize("name", plugins.installed("policies"))
def test_each_bundled_policy_needs_no_arguments_and_takes_a_snapshot(name):
    kind = plugins.load("policies", name)
    policy = kind()
    assert (policy.settings, policy.seed) == (kind.settings_model(), 1)
    for time_s in range(3):
        assert {one.fridge for one in policy.decide(snapshot(49.0, time_s=time_s))} <= {0, 1, 2}


@pytest.mark.slow
def test_its_arrays_are_like_those_of_a_trial():
    def arrays(one):
        fields = vars(one) | vars(one.fridges)
        return {
            name: (value.dtype, value.shape, value.flags.writeable)
            for name, value in fields.items()
            if isinstance(value, np.ndarray)
        }

    with coldloop.Stepper("syslab", SMALL) as trial:
        assert arrays(snapshot(fridges=12)) == arrays(trial.reset())


def test_a_shed_fridge_draws_nothing_and_may_be_restored():
    one = snapshot(fridges=2, shed=[True, False], rated_w=80)
    assert one.fridges.power_w.tolist() == [0, 80]
    assert one.can_shed.tolist() == one.fridges.running.tolist() == [False, True]
    assert one.held.tolist() == one.can_restore.tolist() == [True, False]


@pytest.mark.parametrize(
    "obstacle",
    [
        {"active": False},
        {"frequency_hz": None},
        {"running": False},
        {"running_for_s": 1},
        {"trusted": False},
        {"spare_s": 0},
        {"sheds_left": 0},
        {"unexplained": "it never stops"},
    ],
    ids=str,
)
def test_what_the_guard_would_refuse_cannot_be_shed(obstacle):
    assert not snapshot(**obstacle).can_shed.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"temperature": 4}, "did you mean 'temperature_c'"),
        ({"fridges": 0}, "fridges: give their number"),
        ({"fridges": 10**12}, "fridges: give their number"),
        ({"frequency_hz": "49"}, "frequency_hz: give a number"),
        ({"spare_s": [1, 2]}, "a list of 3"),
        ({"spare_s": "long"}, "spare_s: give a number"),
        ({"shed": [0, 1, 2]}, "shed: give True or False"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        snapshot(**arguments)


class PauseSettings(Settings):
    pause_s: float = 5.0


class WithOwnInit(Policy):
    settings_model = PauseSettings

    def __init__(self, settings, seed):
        self.pause_s = settings.pause_s
        super().__init__(settings, seed)

    def decide(self, snapshot):
        return []


def test_a_policy_with_its_own_init_takes_nothing_or_a_dict_or_settings():
    assert WithOwnInit().pause_s == 5
    assert WithOwnInit({"pause_s": 3}).pause_s == 3
    assert WithOwnInit(PauseSettings(pause_s=2), 7).pause_s == 2
    assert WithOwnInit(seed=7).seed == 7
    with pytest.raises(
        InputError, match=r"WithOwnInit: pause: unknown key; did you mean 'pause_s'"
    ):
        WithOwnInit({"pause": 3})
