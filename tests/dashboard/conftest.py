import pytest

from coldloop.bench.operator import Operator
from coldloop.trial.run import run_trial
from tests.dashboard.support import keeping
from tests.trial.support import SMALL, config

FAULTS = [
    {"kind": "silent", "devices": "fridge-01.plug", "at_s": 1, "for_s": 9000},
    {"kind": "garbage", "devices": "fridge-02.plug", "at_s": 1, "for_s": 9000},
    {"kind": "silent", "devices": "meter", "at_s": 20, "for_s": 20},
]


@pytest.fixture(scope="session")
def trial(tmp_path_factory):
    """The result and the cycles of a short trial, with two bad plugs and a gap at the meter."""
    folder, cycles = tmp_path_factory.mktemp("trial"), []
    settings = config("syslab", SMALL, {"lab.fault": FAULTS, "script.control_for_s": 200})
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COLDLOOP_STATE_DIR", str(folder))
        return run_trial(settings, folder, operator=Operator(keeping(cycles))), cycles


@pytest.fixture
def cycles(trial):
    return trial[1]
