"""A trial says which fridges the model does not explain, from the observation to the report."""

import pytest

from coldloop.bench.operator import Operator
from coldloop.cli.live import status_line
from coldloop.reports.trial.report import write_trial_report
from coldloop.reports.trial.summary import caveats
from coldloop.trial.run import run_trial
from tests.trial.support import SMALL, config

WHY = "it <b>never</b> stops; check it"


@pytest.mark.slow
def test_the_wait_the_status_line_the_summary_and_the_report_say_it(tmp_path, monkeypatch):
    monkeypatch.setattr("coldloop.control.safety.outlook.why_unexplained", lambda *_: WHY)
    brief, cycles = {"script.control_for_s": 10, "script.settle_s": 0}, []
    result = run_trial(config("syslab", SMALL, brief), tmp_path, operator=Operator(cycles.append))
    names = cycles[-1].snapshot.fridges.names
    waits = [status.waiting for status in cycles if status.phase == "observe"]
    assert any(names[0] in text and WHY in text for text in waits)
    assert f"{len(names)} unexplained" in status_line(cycles[-1])
    assert any(WHY in text for text in caveats(result))
    page = write_trial_report(result.run_dir).read_text(encoding="utf-8")
    assert f"{', '.join(names)}: it &lt;b&gt;never" in page
