import json
import math
import pickle

import pytest
from prometheus_client.parser import text_string_to_metric_families

from coldloop.bench.operator import Operator
from coldloop.control.safety.rulings import Reason, Ruling, Verdict
from coldloop.control.snapshot import Action
from coldloop.dashboard import board as board_module
from coldloop.dashboard.board import HISTORY_S, Board
from coldloop.dashboard.live import LivePage
from coldloop.dashboard.prometheus import exposition
from coldloop.dashboard.view import view
from coldloop.trial.run import run_trial
from tests.dashboard.support import at, board_of, keeping, until_shed, with_fridges
from tests.trial.support import SMALL, config


def by_name(table, column):
    return dict(zip(table["name"], table[column], strict=True))


def samples(board):
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(exposition(board))
        for sample in family.samples
    }


def test_every_stage_of_a_trial_is_strict_json(cycles):
    board = Board()
    assert view(board) is None
    for number, status in enumerate(cycles):
        board.watch(status._replace(gauges={**status.gauges, "odd_w": math.nan, "wild": math.inf}))
        if number % 40 == 0:
            shown = json.loads(json.dumps(view(board), allow_nan=False))
            assert shown["gauges"]["odd_w"] is shown["gauges"]["wild"] is None


def test_a_shed_fridge_shows_its_state_and_the_policys_reason(cycles):
    cycles = until_shed(cycles)
    rulings = [ruling for status in cycles for ruling in status.rulings]
    fridges = view(board_of(cycles))["fridges"]
    shed = {number for number, state in enumerate(fridges["state"]) if state == "shed"}
    assert shed == {ruling.fridge for ruling in rulings} != set()
    for ruling in rulings:
        assert fridges["last_switch"][ruling.fridge][1:] == ("shed", ruling.reason)


def test_the_queue_is_the_order_in_which_the_policy_sheds(cycles):
    step = next(status for status in cycles if status.rulings)
    taken = [ruling.fridge for ruling in step.rulings]
    assert len(taken) > 1
    assert view(board_of([step]))["queue"][: len(taken)] == taken


def test_an_excluded_fridge_leaves_the_queue_until_it_is_included(cycles):
    status = next(status for status in cycles if status.phase == "disturb")
    board = board_of([status])
    first, *rest = view(board)["queue"]
    name = status.snapshot.fridges.names[first]
    board.watch(status._replace(events=[("exclude", name)]))
    assert view(board)["queue"] == rest
    assert by_name(view(board)["fridges"], "excluded")[name]
    board.watch(status._replace(events=[("include", name)]))
    assert view(board)["queue"] == [first, *rest]


def test_each_running_fridge_is_held_or_may_be_shed_or_has_a_reason(tmp_path):
    cycles, reasons = [], set()
    operator = Operator(keeping(cycles))
    for number in range(1, 7):
        operator.exclude(f"fridge-{number:02}")
    changes = {"guard.min_on_s": 3600, "script.control_for_s": 20}
    run_trial(config("syslab", SMALL, changes), tmp_path, operator=operator)
    for status in cycles:
        snapshot, objections = status.snapshot, status.objections()
        is_barred = snapshot.fridges.running & ~snapshot.held & ~snapshot.can_shed
        assert list(objections) == is_barred.nonzero()[0].tolist()
        reasons.update(objections.values())
    assert "the trial is in its observe phase" in reasons
    assert Reason.EXCLUDED in reasons
    assert any(reason.startswith("its on period") for reason in reasons)


def test_bad_devices_are_named_and_their_readings_are_not_shown(cycles):
    shown = view(board_of(until_shed(cycles)))
    health = by_name(shown["devices"], "health")
    unwell = {name: word for name, word in health.items() if word != "ok"}
    assert unwell == {"fridge-01.plug": "silent", "fridge-02.plug": "fault"}
    assert by_name(shown["devices"], "age_s")["fridge-01.plug"] > 80
    assert "implausible" in by_name(shown["devices"], "note")["fridge-02.plug"]
    assert shown["fridges"]["state"][:2] == ["no data"] * 2
    assert shown["fridges"]["power_w"][:2] == [None] * 2


def test_a_silent_meter_leaves_a_gap_in_the_charts(cycles):
    shown = view(board_of(until_shed(cycles)))
    history, start_s = shown["history"], shown["phases"]["disturb"]
    for trace in ("frequency_hz", "meter_w"):
        values = zip(history["time_s"], history[trace], strict=True)
        gap_s = [time_s - start_s for time_s, value in values if value is None]
        assert 22 <= min(gap_s) <= 26
        assert max(gap_s) == pytest.approx(40, abs=1)


def test_a_long_run_keeps_half_an_hour_and_does_not_grow(cycles):
    status = until_shed(cycles)[-1]
    refusal = Ruling(0, Action.SHED, True, Verdict.REFUSED, "no")
    busy = status._replace(rulings=[refusal], events=[("link", "down")])
    board, sizes = Board(), []
    for half_hour in range(3):
        for second in range(HISTORY_S):
            board.watch(at(busy, float(half_hour * HISTORY_S + second)))
        sizes.append(len(pickle.dumps({k: v for k, v in vars(board).items() if k != "_lock"})))
    assert sizes[0] == sizes[2]
    assert view(board)["history"]["time_s"] == list(range(2 * HISTORY_S, 3 * HISTORY_S))


def test_a_flood_of_decisions_does_not_push_out_a_warning(cycles):
    step = next(status for status in cycles if status.rulings)
    board = board_of(
        [step._replace(events=[("warning", "mind")]), *[step._replace(events=[])] * 500]
    )
    assert ("warning", "mind") in [entry[1:] for entry in view(board)["log"]]


def test_the_next_trial_of_a_series_starts_a_new_board(cycles):
    page = LivePage(Operator(), "Simulated")
    for status in [*until_shed(cycles), cycles[0]._replace(run_dir=cycles[0].run_dir / "next")]:
        page.watch(status)
    assert list(view(page.board)["phases"]) == ["observe"]
    assert not any(view(page.board)["fridges"]["last_switch"])


@pytest.mark.parametrize(
    ("speed", "silent_s", "stalled"),
    [(1, 4, False), (1, 6, True), (0.1, 20, False), (0.1, 24, True), (None, 4, True)],
)
def test_a_stall_is_judged_by_the_trials_own_pace(cycles, monkeypatch, speed, silent_s, stalled):
    status = until_shed(cycles)[-1]._replace(speed=speed)
    with monkeypatch.context() as patch:
        patch.setattr(board_module.time, "monotonic", lambda: 0)
        board = board_of([at(status, 1.0), at(status, 2.0)])
        patch.setattr(board_module.time, "monotonic", lambda: silent_s)
        assert board.stalled == stalled


def test_prometheus_reads_the_metrics(cycles):
    cycles = until_shed(cycles)
    read, snapshot = samples(board_of(cycles)), cycles[-1].snapshot
    assert read["coldloop_cycles_total",] == len(cycles)
    assert read["coldloop_frequency_hertz",] == pytest.approx(snapshot.frequency_hz)
    assert (read["coldloop_phase", "control"], read["coldloop_phase", "observe"]) == (1, 0)
    assert read["coldloop_fridges", "shed"] == snapshot.shed.sum()
    assert read["coldloop_decisions_total", "shed", "accepted"] == snapshot.shed.sum()
    assert read["coldloop_fridge_temperature_celsius", "fridge-03"] == pytest.approx(
        snapshot.fridges.temperature_c[2]
    )
    assert read["coldloop_device_healthy", "fridge-01.plug"] == 0
    assert read["coldloop_device_healthy", "meter"] == 1
    assert ("coldloop_fridge_power_watts", "fridge-01") not in read
    assert samples(Board())["coldloop_cycles_total",] == 0


def test_a_name_stays_one_label(cycles):
    names = ['a"} 1\nforged 2', "back\\slash\\n", "Kühlschrank ❄"]
    read = samples(board_of([with_fridges(cycles[-1], names)]))
    assert [key[1] for key in read if key[0] == "coldloop_fridge_held"] == names
