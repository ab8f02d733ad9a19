"""A seed gives a study the release's figures, to one part in a million, and a trial like ones.

A trial's decisions are not held: the guard has been corrected, and the noise is drawn in another
order. comparison.py has the margins.
"""

import pytest

from tests.release import uses
from tests.release.comparison import assert_trial_is_like
from tests.release.support import expected

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("policy", uses.POLICIES)
def test_a_policy_sheds_much_as_it_did(both, policy):
    for released, present in zip(*both("policies", policy), strict=True):
        assert_trial_is_like(released, present)


@pytest.mark.parametrize(
    "study", [*uses.CONTROLLERS, "vrettos on a grid", "tindemans on a reference", "a response"]
)
def test_a_fleet_gives_the_figures_that_it_gave(as_released, study):
    as_released("controllers", study)


def test_the_regression_of_ziras_gives_the_estimates_that_it_gave(observed):
    """It is fitted in single precision, so processors differ in the fourth digit."""
    released = expected("controllers")["ziras's regression"]
    assert observed("controllers")["ziras's regression"] == pytest.approx(released, rel=3e-3)


def test_a_users_controller_gives_what_it_gave(as_released):
    assert as_released("with_plugins", "own controller")


def test_a_users_policy_sheds_much_as_it_did(trial_like_released):
    trial_like_released("with_plugins", "own policy")


def test_logs_give_the_fitted_fleets_that_they_gave(as_released):
    assert as_released("field_logs", "fitted")


def test_logs_shed_the_fridge_that_they_shed(both):
    """The margin is two reports of a plug, with which a command leaves and is confirmed."""
    (released,), (present,) = both("field_logs", "sheds")
    assert present == pytest.approx(released, abs=20)


def test_logs_give_much_the_reserve_that_they_gave(both):
    """The margin is the power of the fridge that is shed, for those 20 s of the log's 240."""
    released, present = both("field_logs", "reserve_w")
    assert present == pytest.approx(released, abs=90 * 20 / 240)


def test_a_fleet_qualifies_as_it_did(as_released):
    as_released("other_commands", "qualify")
