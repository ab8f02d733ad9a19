from dataclasses import asdict

import numpy as np
import pytest

from coldloop.errors import InputError
from coldloop.metrics.steps import Step
from coldloop.metrics.trial import measure
from coldloop.records import record as record_module
from tests.metrics.support import CONTROL_S, readings, write_record

POWER = sorted(
    readings("a.plug", "power", {95: 90, 105: 80, 110: None, 115: 2, 390: 70, 410: 70, 530: 0})
    + readings("b.plug", "power", {98: 60, 108: 0, 590: 50, 610: 0})
)
SHEDS = [
    (time_s, fridge, "shed", "policy", "accepted", "")
    for time_s, fridge in [(100, "a"), (100, "b"), (400, "a"), (600, "b")]
]


def test_a_step_ends_when_its_last_fridge_reports_low_in_time(tmp_path):
    assert measure(write_record(tmp_path, readings=POWER, decisions=SHEDS)).steps == [
        Step(0, fridges=2, response_time_s=15, reduction_w=138),
        Step(300, fridges=1, response_time_s=None, reduction_w=0),
        Step(500, fridges=1, response_time_s=10, reduction_w=50),
    ]


def test_a_step_waits_for_the_battery_to_reach_a_later_set_point(tmp_path):
    battery = readings("battery", "power", {116: 1000, 118: 900, 120: 864, 620: 802})
    commands = [(1, 90, "battery", "set", 1000), (2, 116, "battery", "set", 862)]
    commands.append((3, 611, "battery", "set", 800))
    run = write_record(tmp_path, readings=POWER + battery, decisions=SHEDS, commands=commands)
    assert [step.response_time_s for step in measure(run).steps] == [20, None, None]


def test_real_and_simulated_fridges_are_audited_in_one_record(tmp_path):
    rows = readings("a.plug", "relay", {110: 0, 400: 1})
    rows += readings("a.thermometer", "temperature", {105: 5, 300: 9, 500: 1})
    rows += readings("b.thermometer", "temperature", {300: 20})
    truth = [(0, "b", 5, 1, 1, 0), (200, "b", 4, 0, 0, 1), (230, "b", 4, 1, 1, 0)]
    truth += [(600, "b", 4, 0, 0, 1), (630, "b", 4, 1, 1, 0)]
    run = write_record(
        tmp_path,
        {"simulated": ["b"], "limit_c": {"a": 8, "b": 8}},
        guard={"floor_c": 2},
        readings=sorted(rows),
        truth=truth,
        decisions=[(629, "b", "restore", "guard", "override", "")],
    )
    assert [violation[:3] for violation in measure(run).violations] == [
        (230, "b", "lockout"),
        (300, "a", "temperature"),
        (500, "a", "temperature"),
    ]


def reserve_record(run_dir):
    """100 W is asked for twice ten minutes, with noise. 80 W comes, and later 30 W goes back."""
    noise, rows = np.random.default_rng(1), []
    for elapsed_s in range(0, 3000, 10):
        asked = 200 <= elapsed_s % 1500 < 800
        gauges = {
            "request_w": 100.0 * asked,
            "delivered_w": (80 if asked else -30) + noise.normal(0, 0.1),
            "baseline_w": 400,
            "capacity_w": 3000 - elapsed_s,
            "capacity_for_s": 3600,
            "endurance_s": 5000 - elapsed_s,
            "owed_j": float(elapsed_s < 2900),
        }
        rows += [(CONTROL_S + elapsed_s, *gauge) for gauge in gauges.items()]
    events = [(CONTROL_S, "phase", "control"), (CONTROL_S + 2800, "phase", "release")]
    return write_record(run_dir, gauges=rows, events=events)


@pytest.mark.parametrize("chunk_rows", [97, 140])
def test_a_reserves_figures_do_not_depend_on_the_chunks(tmp_path, monkeypatch, chunk_rows):
    run = reserve_record(tmp_path)
    whole = asdict(measure(run).reserve)
    by_hand = {"delivered_w": 80, "requested_s": 1200, "mean_error_pct": 20, "unmet_s": 1140}
    by_hand |= {"rebound_pct": 30, "capacity_w": 3000, "endurance_s": 4800, "cut_short": True}
    assert {name: whole[name] for name in by_hand} == pytest.approx(by_hand, abs=0.1)
    monkeypatch.setattr(record_module, "CHUNK_ROWS", chunk_rows)
    in_chunks = asdict(measure(run).reserve)
    assert in_chunks.pop("true_reduction_w") is whole.pop("true_reduction_w") is None
    assert in_chunks == pytest.approx(whole, rel=1e-12)


def test_a_result_gives_its_records_tables(tmp_path):
    result = measure(write_record(tmp_path, decisions=SHEDS))
    assert result.frame("decisions")["fridge"].tolist() == list("abab")
    with pytest.raises(InputError, match="decisions"):
        result.frame("decision")


def test_a_result_shows_as_a_table_in_which_text_stays_text(tmp_path):
    meta = {"notes": ["<i>note"], "ending": {"stopped_by": "<i>me", "unreleased": ["<i>a"]}}
    run = write_record(tmp_path, meta, readings=readings("meter", "frequency", {1: 49.25}))
    html = measure(run)._repr_html_()
    assert "49.25" in html
    assert html.count("&lt;i&gt;") == 3
    assert "<i>" not in html
