import json
import os

import pytest
from filelock import FileLock

from tests.release import catalogue, support
from tests.release.comparison import assert_nothing_lost, assert_trial_is_like


@pytest.fixture(scope="session")
def observed(tmp_path_factory, program):
    """Gives what a function of uses.py sees of the present code. Each runs once for all workers."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent

    def observe(use):
        if use in ("bench", "with_plugins", "0.2/bench", "0.2/configs"):
            program("mosquitto")
        name = use.replace("/", "-")
        seen = folder / f"release-{name}.json"
        with FileLock(seen.with_suffix(".lock")):
            if not seen.exists():
                found = catalogue.observe(use, tmp_path_factory.mktemp(name).resolve())
                seen.write_text(json.dumps(found))
        return json.loads(seen.read_text())

    return observe


@pytest.fixture
def both(observed):
    """Gives a function that returns one entry of a use, as released and as it is at present."""

    def look_up(use, *keys):
        released, present = support.expected(use), observed(use)
        for key in keys:
            released, present = released[key], present[key]
        return released, present

    return look_up


@pytest.fixture
def as_released(both):
    """Gives a function that holds one entry of a use to the release's, and returns the present."""

    def check(use, *keys):
        released, present = both(use, *keys)
        assert_nothing_lost(released, present)
        return present

    return check


@pytest.fixture
def trial_like_released(both):
    """Gives a function that holds the outline of a trial near to the release's."""
    return lambda use, *keys: assert_trial_is_like(*both(use, *keys))
