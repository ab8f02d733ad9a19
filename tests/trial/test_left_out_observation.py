import pytest

import coldloop
from tests.trial.support import SMALL


def test_a_record_without_its_observation_has_the_same_figures_and_replay_says_so(tmp_path):
    short = SMALL | {"script.control_for_s": 100}
    (whole,) = coldloop.run("syslab", short, out=tmp_path)
    (part,) = coldloop.run("syslab", short | {"lab.record_observation": False}, out=tmp_path)
    assert part.frame("decisions").equals(whole.frame("decisions"))
    assert (part.steps, part.nadir_hz) == (whole.steps, whole.nadir_hz)
    assert part.steps
    readings = part.frame("readings")
    assert len(readings) < len(whole.frame("readings")) / 2
    assert readings.equals(whole.frame("readings").tail(len(readings)).reset_index(drop=True))
    assert "cannot be replayed" in part.report().read_text(encoding="utf-8")
    with pytest.raises(coldloop.InputError, match=r"left out.*lab\.record_observation"):
        coldloop.replay(part.run_dir, out=tmp_path)
