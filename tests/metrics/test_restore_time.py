from dataclasses import replace

import pytest

from coldloop.bench.operator import Operator
from coldloop.cli.results import print_trials
from coldloop.dashboard.live import LivePage
from coldloop.metrics.trial import measure, why_no_restore_time
from coldloop.reports.trial.report import write_trial_report
from tests.metrics.support import readings, write_record

RESTORED = {99: 49.0, 101: 49.1, 130: 50.0, 140: 50.1}
NEVER = {99: 49.0, 101: 49.1, 140: 49.9}
NOT_LOW = {99: 49.995, 101: 49.99, 104: 50.001}


def result_of(run_dir, frequency_hz, **script):
    rows = readings("meter", "frequency", frequency_hz)
    return measure(write_record(run_dir, script=script, readings=rows))


@pytest.mark.parametrize(
    ("frequency_hz", "script", "needed", "restore_time_s"),
    [
        (RESTORED, {}, True, 30),
        (NEVER, {}, True, None),
        (NOT_LOW, {}, False, None),
        ({99: 49.95, 101: 49.95}, {"restored_within_hz": 0.1}, False, None),
        ({50: 49.0, 99: 50.0, 101: 50.0}, {}, False, None),
        ({98: 50.0, 99: 0.0, 101: 50.0}, {}, False, None),
        ({10: 50.0, 20: None, 110: 49.0, 130: 50.0}, {}, True, 30),
        (RESTORED, {"island": False}, None, None),
        ({}, {}, None, None),
    ],
    ids=[
        "restored",
        "never restored",
        "only noise",
        "within the margin",
        "back before control",
        "a garbled reading",
        "a meter silent through the disturbance",
        "on the mains",
        "no frequency",
    ],
)
def test_only_a_low_island_has_a_restore_time(
    tmp_path, frequency_hz, script, needed, restore_time_s
):
    result = result_of(tmp_path, frequency_hz, **script)
    assert (result.needed_restoring, result.restore_time_s) == (needed, restore_time_s)


def test_a_trial_that_was_stopped_is_not_said_never_to_have_restored(tmp_path):
    stopped = replace(result_of(tmp_path, NEVER), stopped_by="SIGINT")
    assert why_no_restore_time(stopped) == "stopped first"


@pytest.mark.parametrize(
    ("frequency_hz", "words"), [(NEVER, "never"), (NOT_LOW, "nothing to restore")]
)
def test_every_view_says_why_there_is_no_restore_time(tmp_path, capsys, frequency_hz, words):
    result = result_of(tmp_path, frequency_hz)
    print_trials([result], quiet=False, report=False)
    page = LivePage(Operator(), "Simulated")
    page.end([result])
    for text in (
        capsys.readouterr().out,
        result._repr_html_(),
        write_trial_report(result.run_dir).read_text(encoding="utf-8"),
        page.describe()["ending"]["text"],
    ):
        text = text.replace(tmp_path.name, "")
        assert [one for one in ("never", "nothing to restore") if one in text] == [words]


def test_the_mean_is_of_the_trials_that_were_restored(tmp_path, capsys):
    cases = [RESTORED, NEVER, NOT_LOW, NOT_LOW]
    results = [result_of(tmp_path / str(number), case) for number, case in enumerate(cases)]
    print_trials(results, quiet=False, report=False)
    assert "30 s (1 never, 2 nothing to restore)" in capsys.readouterr().out
