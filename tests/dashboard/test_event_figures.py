from dataclasses import asdict

import pytest

from coldloop.bench.operator import Operator
from coldloop.dashboard import event_figures
from coldloop.dashboard.live import LivePage
from coldloop.dashboard.view import view
from coldloop.records.trial import RecordedTrial
from coldloop.replays.cycles import recorded_controls, replay_cycles
from coldloop.trial.run import run_trial
from tests.dashboard.support import board_of, keeping
from tests.trial.support import config

STEPS = [
    {"at_s": 0, "load_w": 400, "for_s": 20},
    {"at_s": 40.5, "load_w": -300},
    {"at_s": 80, "load_w": 500},
]


def island(folder, events):
    changes = {
        "script.event": events,
        "script.control_for_s": 120,
        "script.settle_s": 10,
        "lab.fleet.kind": [{"name": "fridge", "count": 4, "restart_delay_s": 0, "limit_c": 8}],
    }
    cycles = []
    result = run_trial(config("my-island", changes), folder, operator=Operator(keeping(cycles)))
    return result, cycles


@pytest.fixture(scope="module")
def steps(tmp_path_factory):
    return island(tmp_path_factory.mktemp("steps"), STEPS)


def shown(cycles):
    return view(board_of(cycles).copy())["script_events"]


def assert_are_the_results(rows, result):
    for row, event in zip(rows, result.events, strict=True):
        assert event.rocof_hz_per_s is not None
        assert {key: row[key] for key in asdict(event)} == pytest.approx(asdict(event))


def test_the_page_ends_with_the_figures_of_the_result(steps):
    result, cycles = steps
    assert_are_the_results(shown(cycles), result)
    assert [row["state"] for row in shown(cycles)] == ["over"] * 3


def test_a_replay_shows_the_same_figures(steps):
    record = RecordedTrial(steps[0].run_dir)
    assert_are_the_results(shown(replay_cycles(record, recorded_controls(record))), steps[0])


def test_figures_appear_as_their_events_come(steps):
    cycles = [one for one in steps[1] if one.snapshot.time_s < one.timetable.start_s + 60]
    rows = shown(cycles)
    assert [row["state"] for row in rows] == ["over", "so far", "to come"]
    assert [row["nadir_hz"] is None for row in rows] == [False, False, True]


def test_an_event_past_the_readings_kept_is_left_to_the_report(steps, monkeypatch):
    monkeypatch.setattr(event_figures, "MOST_READINGS", 240)  # a minute of them
    rows = shown(steps[1])
    assert [row["state"] for row in rows] == ["over", "see the report", "see the report"]
    assert [row["nadir_hz"] is None for row in rows] == [False, True, True]


def test_a_collapse_is_shown_as_that(tmp_path):
    result, cycles = island(tmp_path, [{"at_s": 10, "load_w": 60_000, "for_s": 10}])
    (row,) = shown(cycles)
    assert (row["state"], row["restore_time_s"]) == ("collapsed", None)
    page = LivePage(Operator(), "Simulated")
    page.end([result])
    assert "The island collapsed" in page.describe()["ending"]["text"]
    assert not page.describe()["ending"]["good"]
