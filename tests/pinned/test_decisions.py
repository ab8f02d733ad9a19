"""Each bundled simulated trial makes exactly the decisions that are stored beside this file.

They change only in a commit that says why. `python -m tests.pinned.store` stores them again.
"""

import pytest

from tests.pinned import store

QUICK = ("island-60hz", "syslab")
TRIALS = [
    pytest.param(name, marks=() if name in QUICK else pytest.mark.slow)
    for name in store.stored_trials()
]


def test_every_bundled_simulated_trial_is_pinned():
    assert store.stored_trials() == store.simulated_trials()


@pytest.mark.parametrize("name", TRIALS)
def test_a_trial_makes_its_stored_decisions(name, tmp_path):
    stored = store.stored(name).splitlines()
    assert len(stored) > 1, "a trial that makes no decision pins nothing"
    assert store.decisions_of(name, tmp_path).splitlines() == stored
