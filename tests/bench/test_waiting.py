"""What a run on real devices says when one of them holds it up."""

import pytest

from coldloop.bench.operator import Operator
from coldloop.bench.state import KeptState
from coldloop.cli.live import status_line
from coldloop.control.estimate.learnt import Learnt
from coldloop.dashboard.board import Board
from coldloop.dashboard.view import view
from coldloop.records.trial import RecordedTrial
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig
from coldloop.trial.run import run_trial
from tests.bench.support import BATTERY, METER, fridge

SCRIPT = {"script.control_at_s": 0, "script.disturb_w": 0, "script.settle_s": 0}
"""Control begins two minutes after the observation."""


@pytest.fixture
def run(world, site, tmp_path):
    """Gives a function that runs an armed trial, and returns its statuses and its result."""

    def run(for_s, observe_s=0, each_cycle=lambda status: None, **overrides):
        overrides |= SCRIPT | {"script.observe_max_s": observe_s}
        config = load_config(TrialConfig, site(METER, BATTERY, fridge("a")), overrides)
        if not observe_s:
            KeptState(config.fridge).save_models({"a": Learnt(rest_s=3000, run_s=400)})
        statuses = []

        def watch(status):
            statuses.append(status)
            each_cycle(status)
            if status.snapshot.time_s >= for_s:
                operator.stop("the test")

        operator = Operator(watch)
        return statuses, run_trial(config, tmp_path / "logs", arm=True, operator=operator)

    return run


def waits_in(statuses, phase):
    return [status.waiting for status in statuses if status.phase == phase]


@pytest.fixture
def shedding(world):
    """A low frequency, and a compressor that starts during control and is soon shed."""
    world.frequency_hz = lambda time_s: 49.0 + int(time_s) % 5 / 1000
    world.fridges["a"].runs_from_s = 100


@pytest.mark.parametrize("observe_s", [0, 3600])
def test_a_battery_that_takes_no_set_point_shows_on_the_terminal_and_the_page(
    world, run, observe_s
):
    world.refusals["battery"] = "it has no SunSpec model 704"
    statuses, _ = run(30, observe_s)
    board = Board()
    board.watch(statuses[20])
    assert "battery: it has no SunSpec model 704" in status_line(statuses[20])
    assert "battery: it has no SunSpec model 704" in view(board)["waiting"]
    printed = [text for one in statuses for kind, text in one.events if kind == "waiting"]
    assert "704" in printed[-1]


@pytest.mark.parametrize("device", ["meter", "a.plug"])
@pytest.mark.parametrize("observe_s", [0, 3600])
def test_a_wait_for_readings_shows_the_gaps_note(world, run, device, observe_s):
    world.gaps[device] = "check the baud rate"
    statuses, _ = run(30, observe_s)
    assert f"({device}: check the baud rate)" in waits_in(statuses, "observe")[-1]


def test_a_links_failure_shows_until_the_link_is_back(world, run):
    def mend(status):
        if status.snapshot.time_s > 20:
            world.link_failure = None

    world.link_failure = "cannot connect"
    waits = waits_in(run(60, 3600, mend)[0], "observe")
    assert waits[10].count("cannot connect") == 1
    assert "(" not in waits[-1]


def test_a_cause_that_keeps_changing_is_not_printed_every_cycle(world, run):
    world.before_report = lambda name, time_s: world.gaps.update(meter=f"{time_s} is no frequency")
    statuses, _ = run(100)
    printed = [text for one in statuses for kind, text in one.events if "is no frequency" in text]
    assert 1 <= len(printed) <= 3


def test_a_meter_that_fails_during_control_shows_why(world, run):
    def fail(status):
        if status.phase == "control":
            world.gaps["meter"] = "unit 1 is busy"

    assert "meter: unit 1 is busy" in waits_in(run(160, each_cycle=fail)[0], "control")[-1]


@pytest.mark.slow
def test_a_release_that_is_not_confirmed_shows_why(world, run, shedding):
    def refuse(status):
        if status.snapshot.confirmed_off.any():
            world.refusals["a.plug"] = "the device is offline"

    statuses, result = run(600, each_cycle=refuse, **{"script.control_for_s": 200})
    assert result.unreleased == ["a"]
    for phase in ("release", "stop"):
        assert "a.plug: the device is offline" in waits_in(statuses, phase)[-1]


def test_a_run_names_a_welded_relay_and_excludes_its_fridge(world, run, shedding):
    world.fridges["a"].welded = True
    _, result = run(500)
    assert any("a is excluded: 80 W still flowed" in text for text in result.warnings)
    events = RecordedTrial(result.run_dir).frame("events")
    assert events.query("kind == 'exclude'")["detail"].tolist() == ["a"]
    assert world.fridges["a"].on
