import csv
import html

import pytest

from coldloop.bench.operator import Operator
from coldloop.control.controller import PAUSED
from coldloop.control.safety.guard import Guard
from coldloop.control.safety.rulings import Reason
from coldloop.records.export import export_record
from coldloop.reports.trial.report import write_trial_report
from tests.replays.test_runs import assert_replays_to_the_letter, record, replayed

NOTE = '=HYPERLINK("x", "<b>5 °C</b>"), \'; --'
PAUSE_S = 30


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A trial that is paused for a while from its first shed, and has a note in its last cycle."""
    paused_s = []

    def watch(status):
        if status.snapshot.confirmed_off.any() and status.snapshot.active and not paused_s:
            paused_s.append(status.snapshot.time_s)
            operator.note(f"\t{NOTE}\r\n")
        operator.paused = bool(paused_s) and status.snapshot.time_s < paused_s[0] + PAUSE_S
        if status.phase == "stop" and not status.snapshot.held.any():
            operator.note("last words")

    operator = Operator(watch)
    return record(tmp_path_factory.mktemp("paused"), operator=operator)


def test_a_pause_ends_the_sheds_and_allows_none_until_the_resume(run):
    events, decisions = run.frame("events"), run.frame("decisions")
    from_s, until_s = events.query("kind in ['pause', 'resume']")["time_s"]
    assert until_s - from_s == pytest.approx(PAUSE_S, abs=1)
    sheds = decisions.query("action == 'shed' and source == 'policy' and verdict == 'accepted'")
    ended = decisions[(decisions["time_s"] == from_s) & (decisions["reason"] == PAUSED)]
    assert set(ended["fridge"]) == set(sheds[sheds["time_s"] < from_s]["fridge"]) != set()
    assert not sheds["time_s"].between(from_s, until_s, inclusive="left").any()
    assert sheds["time_s"].max() >= until_s


def test_a_pause_replays(run):
    assert_replays_to_the_letter(run)


@pytest.mark.slow
def test_a_pause_holds_back_the_test_sheds(tmp_path):
    undeclared = {"lab.fleet.declare_restart_delays": False, "lab.fleet.count": 3}
    operator = Operator()
    free = record(tmp_path, undeclared, operator=operator)
    assert Reason.TEST_SHED in set(free.frame("decisions")["reason"])
    operator.paused = True
    paused = record(tmp_path, undeclared, operator=operator)
    assert list(paused.rows("decisions")) == replayed(paused) == []


def test_a_note_is_recorded_even_in_the_last_cycle(run):
    notes = run.frame("events").query("kind == 'note'")["detail"].tolist()
    assert (notes[0], notes[-1]) == (NOTE, "last words")
    assert notes.count(NOTE) == 1


@pytest.mark.slow
def test_the_report_has_the_note_as_text_and_tells_of_the_pause(run):
    page = write_trial_report(run.path.parent).read_text(encoding="utf-8")
    assert html.escape(NOTE) in page
    for words in ("(paused shedding)", "(resumed shedding)", "figures alone"):
        assert words in page


def test_an_exported_note_is_no_formula(run, tmp_path):
    export_record(run, tmp_path)
    with (tmp_path / "events.csv").open(encoding="utf-8-sig", newline="") as file:
        notes = [row["detail"] for row in csv.DictReader(file) if row["kind"] == "note"]
    assert notes[0] == f"'{NOTE}"


def test_a_trial_with_no_page_works_out_no_objections(tmp_path, monkeypatch):
    monkeypatch.setattr(Guard, "objections", lambda _: pytest.fail("nobody asked for them"))
    assert len(record(tmp_path).frame("decisions")) > 0
