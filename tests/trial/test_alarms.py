"""Plugs that trip, stick off or ignore commands, judged by the simulated fridges' true state."""

import itertools
import math
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

import coldloop
from benchmarks.fault_campaign import Greedy
from coldloop.bench.operator import Operator
from coldloop.cli.live import status_line
from coldloop.dashboard.prometheus import exposition
from coldloop.dashboard.view import view
from coldloop.records.trial import RecordedTrial
from coldloop.reports.raster import ALARM
from coldloop.reports.trial import fridge_plots
from tests.dashboard.support import board_of
from tests.trial.test_guard import Arbitrary, run_with

LEASE_S = 180
PLUG, FRIDGE = "fridge-2.plug", "fridge-2"
FEW = {"lab.fleet.count": 3, "script.observe_min_s": 0}


def fault(kind, at_s=60, for_s=9000, devices=PLUG):
    return {"kind": kind, "devices": devices, "at_s": at_s, "for_s": for_s}


def left_alone(out, *faults, operator=None, for_s=2400):
    overrides = {"lab.fault": list(faults), "script.control_for_s": for_s}
    return run_with(Arbitrary(0, 0, 0), out, FEW, overrides, operator=operator)


def outages(run, fridge):
    """When it lost its power and when it got it back, for each time that it did."""
    truth = run.frame("truth").query("fridge == @fridge")
    changes = truth[truth["powered"] != truth["powered"].shift(fill_value=True)]["time_s"].tolist()
    return list(itertools.zip_longest(changes[::2], changes[1::2], fillvalue=math.inf))


def commands(run, plug, command):
    return run.frame("commands").query("device == @plug and command == @command")["time_s"]


faults = st.builds(
    fault,
    kind=st.sampled_from(["trip", "opens", "stuck-off", "deaf"]),
    at_s=st.floats(0, 1500),
    for_s=st.sampled_from([5, 100, 600, 9000]),
    devices=st.sampled_from(["fridge-1.plug", PLUG, "*.plug"]),
)


@pytest.mark.slow
@settings(max_examples=25, phases=[Phase.generate])  # to shrink a failure would take minutes
@given(
    st.integers(0, 10**6),
    st.lists(faults, min_size=1, max_size=3),
    st.sampled_from([0, 0.01, 1]),
    st.sampled_from([0, 0.1]),
)
def test_every_fridge_has_power_or_is_shed_or_is_named_in_an_alarm(seed, faults, shed_rate, loss):
    cycles = []
    lab = {"seed": seed, "lab.fault": faults, "lab.links.loss": loss, "script.control_for_s": 1500}
    with tempfile.TemporaryDirectory() as out:
        result = run_with(
            Arbitrary(seed, shed_rate, 0.002), out, FEW, lab, operator=Operator(cycles.append)
        )
        run = RecordedTrial(result.run_dir)
        times_s = np.array([status.snapshot.time_s for status in cycles])
        for spec in run.setup.fridges:
            # A shed ends with the guard's first ON, whether or not that gets through.
            sent = run.frame("commands").query("device == @spec.plug")
            last_sent = sent["time_s"].searchsorted(times_s, "right") - 1
            is_shed = np.append(sent["command"] == "off", False)[last_sent]
            is_named = np.array([spec.name in {a.subject for a in s.alarms} for s in cycles])
            for off_s, on_s in outages(run, spec.name):
                is_off = (times_s > off_s) & (times_s < on_s)
                explained_s = times_s[is_off & (is_shed | is_named)]
                assert np.diff([off_s, *explained_s, min(on_s, times_s[-1])]).max() <= LEASE_S
                if math.isinf(on_s) and off_s < times_s[-1] - 12:  # it had time to be polled
                    assert is_named[-1]
                    assert spec.name in result.unreleased
            was_cut = [
                not is_shed[times_s.searchsorted(off_s) - 1] for off_s, _ in outages(run, spec.name)
            ]
            assert sum(was_cut) <= 6
            if not (shed_rate or loss):  # an ON whose answer is lost may be one closing more
                stop_s = run.phase_starts_s["stop"]
                pauses_s = [on - off for off, on in outages(run, spec.name) if on < stop_s]
                assert len(pauses_s) <= 3
                assert all(pause_s >= 180 * 2**place for place, pause_s in enumerate(pauses_s))


def test_a_tripped_plug_is_named_at_once_and_never_closed(tmp_path):
    result = left_alone(tmp_path, fault("trip", for_s=5))
    run = RecordedTrial(result.run_dir)
    (alarm,) = result.alarms
    assert (alarm.subject, alarm.ended_s) == (FRIDGE, None)
    assert "tripped (overload)" in alarm.cause
    assert "--close-tripped" in alarm.remedy
    assert 60 <= alarm.time_s - run.script_start_s <= 75
    assert commands(run, PLUG, "on").empty
    assert result.unreleased == [FRIDGE]
    assert run.frame("decisions").empty


def test_a_relay_that_keeps_opening_is_closed_three_times_with_growing_pauses(tmp_path):
    result = left_alone(tmp_path, fault("opens"))
    pauses_s = [on_s - off_s for off_s, on_s in outages(RecordedTrial(result.run_dir), FRIDGE)]
    assert pauses_s == pytest.approx([180 + 15, 360 + 15, 720 + 15, math.inf], abs=15)
    assert "will not switch it on again" in result.alarms[-1].cause
    assert result.alarms[-1].ended_s is None
    assert coldloop.replay(result.run_dir, out=tmp_path).identical


def test_a_relay_that_opened_once_gets_its_power_back_and_its_alarm_clears(tmp_path):
    result = left_alone(tmp_path, fault("opens", for_s=5), for_s=400)
    ((_, on_s),) = outages(RecordedTrial(result.run_dir), FRIDGE)
    (alarm,) = result.alarms
    assert "did not shed it" in alarm.cause
    assert 0 <= alarm.ended_s - on_s < 15
    assert result.unreleased == []


def test_a_plug_that_ignores_on_is_asked_ever_less_often_until_it_obeys(tmp_path):
    result = left_alone(tmp_path, fault("stuck-off", for_s=1200), for_s=1600)
    run = RecordedTrial(result.run_dir)
    assert len(commands(run, PLUG, "on")) < 15
    assert "does not confirm ON" in result.alarms[-1].cause
    assert 1260 < result.alarms[-1].ended_s - run.script_start_s < 1260 + LEASE_S + 20


def test_a_fridge_whose_plug_has_opened_by_itself_is_not_shed(tmp_path):
    lab = {"lab.fault": [fault("opens", 0, 5, "*.plug")], "script.control_at_s": 30}
    result = run_with(Greedy(None, 0), tmp_path, FEW, lab, {"script.control_for_s": 1200})
    assert len(result.alarms) == 3
    assert "shed" not in set(result.frame("decisions")["action"])


def test_a_relay_that_opens_after_the_last_on_of_a_run_is_named(tmp_path):
    operator = Operator(lambda status: status.snapshot.confirmed_off.any() and operator.stop("me"))
    sound = run_with(Greedy(None, 0), tmp_path, FEW, operator=operator)
    run = RecordedTrial(sound.run_dir)
    stop_s = run.phase_starts_s["stop"] - run.script_start_s
    name = run.frame("truth").query("not powered")["fridge"].iloc[0]
    operator.stop_reason = None
    lab = {"lab.fault": [fault("trip", stop_s - 1, devices=f"{name}.plug")]}
    result = run_with(Greedy(None, 0), tmp_path, FEW, lab, operator=operator)
    assert not sound.has_failed
    assert [alarm.subject for alarm in result.alarms] == result.unreleased == [name]


def test_an_alarm_reaches_the_status_line_the_page_and_the_metrics_until_it_clears(tmp_path):
    cycles = []
    left_alone(tmp_path, fault("opens", for_s=5), operator=Operator(cycles.append), for_s=400)
    raised = next(place for place, status in enumerate(cycles) if status.alarms) + 1

    def samples(board):
        families = text_string_to_metric_families(exposition(board))
        return {f.name: [(s.labels, s.value) for s in f.samples] for f in families}

    during, after = board_of(cycles[:raised]), board_of(cycles)
    assert f"ALARM: {FRIDGE}" in status_line(during.status)
    assert view(during)["alarms"][0].startswith(f"{FRIDGE}: its plug is off")
    assert view(during)["fridges"]["state"][1] == "alarm"
    assert samples(during)["coldloop_alarm"] == [({"subject": FRIDGE, "kind": "no power"}, 1)]
    assert (view(after)["alarms"], samples(after)["coldloop_alarms"]) == ([], [({}, 0)])


@pytest.mark.slow
def test_an_alarm_reaches_the_terminal_the_report_and_the_exit_status(cli, tmp_path):
    (tmp_path / "mine.toml").write_text(
        "lab.fleet.count = 3\n"
        "script = { control_at_s = 30, control_for_s = 60, disturb_at_s = 0, settle_s = 0 }\n"
        f'[[lab.fault]]\nkind = "trip"\ndevices = "{PLUG}"\nat_s = 5\nfor_s = 1\n'
    )
    done = cli("run", "mine.toml", "--json", status=1)
    (trial,) = done.json["trials"]
    said = f"ALARM: {FRIDGE}: its plug has tripped (overload)"
    assert said in " ".join(done.stderr.split())
    assert said in (tmp_path / trial["run_dir"] / "report.html").read_text(encoding="utf-8")
    assert trial["alarms"][0]["subject"] == FRIDGE


def test_the_manual_alerts_on_a_dead_process_and_a_fridge_that_is_off(tmp_path):
    cycles = []
    left_alone(tmp_path, fault("trip", 0), operator=Operator(cycles.append), for_s=20)
    families = text_string_to_metric_families(exposition(board_of(cycles)))
    served = {family.name for family in families if family.samples}
    manual = (Path(__file__).parents[2] / "docs/unattended.md").read_text(encoding="utf-8")
    rules = "\n".join(re.findall(r"expr: (.*)", manual))
    assert {"coldloop_alarm"} <= set(re.findall(r"coldloop_\w+", rules)) <= served
    assert 'up{job="coldloop"} == 0' in rules
    assert re.search(r"ExecStart=\S+ release .*WantedBy=multi-user", manual, re.DOTALL)


def test_the_report_does_not_take_a_tripped_fridge_for_one_at_rest(tmp_path):
    run = RecordedTrial(left_alone(tmp_path, fault("trip"), for_s=200).run_dir)
    times_s = run.script_start_s + np.array([50.0, 150.0])
    states = fridge_plots._states(run, run.setup.fridges, times_s, keep_brief=False)
    assert (states == ALARM).tolist() == [[False, False], [False, True], [False, False]]


def test_a_relay_fault_must_name_a_plug(tmp_path):
    with pytest.raises(coldloop.InputError, match="matches no simulated plug"):
        left_alone(tmp_path, fault("trip", devices="meter"))
