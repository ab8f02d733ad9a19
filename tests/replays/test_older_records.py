"""What a replay says of the first release's records, which had another guard."""

import sqlite3
from contextlib import closing

import pytest

import coldloop
from coldloop.control import Action, Decision
from coldloop.control.policies.syslab import SyslabPolicy
from tests.release.support import unpack
from tests.release.uses import RECORDS

pytestmark = pytest.mark.usefixtures("undrawn")

BLAMED = "differ because the guard has been corrected"
HEDGED = "is not shown to be their cause"


@pytest.fixture
def records(tmp_path):
    unpack(tmp_path)
    return tmp_path / "records"


def assert_guard_is_not_blamed(cli, record):
    result = cli("replay", record, "--json", status=1).json
    notes = " ".join(result["notes"])
    assert result["identical"] is False
    assert BLAMED not in notes
    assert HEDGED in notes


@pytest.mark.parametrize("name", RECORDS)
def test_a_record_gives_its_decisions_or_shows_what_the_guard_does_otherwise(records, name):
    result = coldloop.replay(records / name, out=records)
    assert result.changed == []
    if result.identical:
        assert result.decisions == len(coldloop.open_run(records / name).frame("decisions"))
        assert not any("guard" in note for note in result.notes)
    else:
        first_s = result.differences[0].time_s
        first = [one.fridge for one in result.differences if one.time_s == first_s]
        assert BLAMED in result.notes[0]
        assert any(fridge in result.notes[0] for fridge in first)


def test_a_decision_that_the_guard_now_forbids_is_blamed_on_it(cli, records):
    """The record is given a margin that leaves the present guard no time for its sheds."""
    with closing(sqlite3.connect(records / "armed/run.sqlite")) as file, file:
        file.execute(
            "UPDATE meta SET value = json_set(value, '$.guard.sensor_error_c', 3) "
            "WHERE key = 'config'"
        )
    result = cli("replay", records / "armed", "--json", status=1).json
    assert (result["identical"], result["changed"]) == (False, [])
    assert result["differences"][0]["only_in"] == "record"
    assert BLAMED in result["notes"][0]
    assert "does not let fridge-" in result["notes"][0]


@pytest.mark.parametrize(
    "change",
    [
        "fridge = 'no such fridge'",
        "fridge = 'fridge-6'",  # it is resting, so no guard would have let it be shed
        "action = 'restore'",
        "time_s = 100",
    ],
)
def test_a_record_that_was_altered_is_not_blamed_on_the_guard(cli, records, change):
    with closing(sqlite3.connect(records / "simulated/run.sqlite")) as file, file:
        file.execute(f"UPDATE decisions SET {change} WHERE rowid = 1")
    assert_guard_is_not_blamed(cli, records / "simulated")


def never_shed(self, snapshot):
    return []


def shed_too_soon(self, snapshot):
    return [Decision(0, Action.SHED, "a fault")] if not snapshot.active else []


@pytest.mark.parametrize("decide", [never_shed, shed_too_soon])
def test_a_policy_that_has_changed_is_not_blamed_on_the_guard(cli, records, monkeypatch, decide):
    monkeypatch.setattr(SyslabPolicy, "decide", decide)
    assert_guard_is_not_blamed(cli, records / "simulated")


def test_the_records_model_is_the_slope_model_and_another_can_replay_it(cli, records):
    slope = cli("replay", records / "armed", "--model=slope", "--json").json
    assert slope["changed"] == []
    robust = cli("replay", records / "armed", "--model=robust", "--json").json
    assert robust["changed"] == ["model.name = robust"]
    assert robust["prediction_error_pct"]["count"] > 0
    assert robust["prediction_error_pct"] != slope["prediction_error_pct"]
