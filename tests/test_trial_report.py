import pytest

from tests.trial.support import SMALL, flags

BRIEF = SMALL | {"script.control_for_s": 120, "script.settle_s": 0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "restoration", "steps"),
    [
        ({}, True, True),
        ({"script.until_restored": False}, True, False),
        ({"script.disturb_w": 0}, False, False),
    ],
    ids=["restoring", "control goes on", "undisturbed"],
)
def test_only_what_applies_to_a_trial_is_shown(cli, tmp_path, changes, restoration, steps):
    printed = cli("run", "syslab", *flags(BRIEF | changes)).stdout
    page = next(tmp_path.glob("logs/*/report.html")).read_text(encoding="utf-8")
    assert ("Restored in" in printed) == ("<dt>Restored in" in page) == restoration
    assert ("nothing to restore" in printed) == ("nothing to restore" in page) == (not restoration)
    assert ("<h2>Steps" in page) == steps
