"""Finding tests in users' logs, and the Nordic files."""

import re
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from coldloop.errors import InputError
from coldloop.qualification import run
from coldloop.qualification.nordic_csv import write_nordic_csv
from coldloop.qualification.products import PRODUCTS
from coldloop.qualification.signals import SignalStep, Steps
from coldloop.qualification.trace import Trace, instants
from coldloop.qualification.verdict import find_tests, judge
from tests.qualification.units import CAPACITY_W, delay, static, traces, values, verdict

D, STATIC = PRODUCTS["nordic-fcr-d"], PRODUCTS["nordic-fcr-d-static"]

pytestmark = pytest.mark.usefixtures("no_plots")


def log_of(trace, every=1):
    return pd.DataFrame(trace.columns).drop(columns="request_w")[::every].round(4)


def static_ramp(hold_s=900, hz_per_s=0.24):
    """A provider's own run of the static ramp test, with an ideal unit."""
    ramp = Steps(
        "",
        (
            SignalStep(49.9, 77),
            SignalStep(49.5, hold_s, hz_per_s),
            SignalStep(49.9, 1230, hz_per_s),
        ),
    )
    time_s = instants(0, ramp.duration_s)
    response_w = CAPACITY_W * static()(STATIC.called(ramp, time_s))
    return Trace(
        time_s, ramp.frequency_hz(time_s), time_s * np.nan, 3000 - response_w, 0 * time_s + 3000
    )


@pytest.mark.slow
def test_nordic_files_follow_the_format_and_read_back(tmp_path):
    start = datetime(2026, 1, 5, 10, tzinfo=UTC)
    played = [replace(trace, start=start) for trace in traces(D.name, delay(1))]
    paths = [
        write_nordic_csv(tmp_path, "=Kølerum_1", "FcrdUp", test, trace)
        for test, trace in zip(D.tests, played, strict=True)
    ]
    assert paths[1].name == "Klerum1_FcrdUp_Sine10_AREA_UTC_20260105T1000-20260105T1003_100ms.csv"
    header, first, *_ = paths[1].read_bytes().split(b"\r\n")
    assert header == b"DateTime10,InsAcPow10,GridFreq10,ApplFreqSig10,CalcBaseline10"
    assert first == b"20260105T100000.000,-0.004500000,,49.7000,-0.005000000"

    result = run.qualify(paths, D.name, capacity_w=CAPACITY_W, meter_lag_s=0, out=tmp_path / "o")
    assert result.passed
    assert not result.warnings
    assert values(result) == pytest.approx(values(verdict(D.name, delay(1))), abs=0.01)


@pytest.mark.slow
def test_tests_are_found_one_after_another_in_a_noisy_log():
    played = list(traces(D.name, delay(1)))
    columns = {
        name: np.concatenate([t.columns[name][:-1] for t in played]) for name in played[0].columns
    }
    columns["time_s"] = np.arange(len(columns["time_s"])) / 10
    columns["frequency_hz"] += np.random.default_rng(1).normal(0, 0.001, len(columns["time_s"]))
    result = judge(D, find_tests(D, [Trace(**columns, meter_lag_s=0)]), CAPACITY_W)
    assert values(result) == pytest.approx(values(verdict(D.name, delay(1))), rel=0.01, abs=0.02)


def test_a_log_is_judged_for_what_it_holds(cli, tmp_path):
    frame = log_of(static_ramp(), every=5).drop(columns="baseline_w")
    frame = frame.rename(columns={"frequency_hz": "Applied frequency [Hz]", "power_w": "P [kW]"})
    frame["P [kW]"] /= 1000
    frame["Grid frequency [Hz]"] = 50 + np.sin(frame["time_s"]).round(1) / 100
    frame.to_csv(tmp_path / "ramp.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    result = cli(
        "qualify", "ramp.csv", "--product", STATIC.name, "--capacity", 1000, "--json", status=1
    )
    rows = {row["name"]: row for row in result.json["requirements"]}
    assert [name for name, row in rows.items() if not row["passed"]] == ["R11", "follows linearity"]
    assert rows["R11"]["value"] is None
    assert rows["R3"]["value"] == pytest.approx(6.67, abs=0.03)
    assert (result.json["capacity_w"], result.json["limited_by"]) == (0, "R11")
    assert "logged every 0.5 s" in result.stderr


def test_frequency_and_power_may_come_in_files_of_their_own(tmp_path):
    frame = log_of(static_ramp())
    frame.index = pd.Timestamp("2026-01-05") + pd.to_timedelta(frame["time_s"], unit="s")
    frame["frequency_hz"][::2].to_csv(tmp_path / "source.csv", index_label="time")
    frame["power_w"][123:].to_csv(tmp_path / "meter.csv", index_label="time")
    result = run.qualify(tmp_path, STATIC.name, capacity_w=CAPACITY_W, out=tmp_path / "out")
    assert values(result)["R3"] == pytest.approx(6.67, abs=0.02)


def test_a_short_hold_shows_no_endurance():
    result = judge(STATIC, find_tests(STATIC, [static_ramp(hold_s=60)]), CAPACITY_W)
    assert values(result)["R12"] is None
    assert values(result)["R1"] == pytest.approx(100)


def stretched(product, name, unit, seconds):
    """The verdict on a test whose levels were all held for longer."""
    product = PRODUCTS[product]
    test = next(test for test in product.tests if test.name == name)
    longer = Steps(name, tuple(s._replace(lasts_s=s.lasts_s + seconds) for s in test.steps))
    time_s = instants(0, longer.duration_s)
    power_w = -CAPACITY_W * unit(product.called(longer, time_s))
    trace = Trace(time_s, longer.frequency_hz(time_s), power_w * np.nan, power_w, 0 * power_w)
    return values(judge(product, find_tests(product, [trace]), CAPACITY_W))


def test_longer_holds_earn_a_slow_unit_only_what_the_rules_allow():
    assert stretched("nordic-fcr-d", "linearity", delay(100), 180)["R11"] == pytest.approx(-25)
    assert stretched("nordic-fcr-n", "linearity", delay(100), 180)["R11"] == pytest.approx(
        0, abs=1e-6
    )
    assert stretched("nordic-ffr", "events", delay(1), 60)["ready"] is None


def test_a_gentler_ramp_is_not_the_test():
    assert not find_tests(STATIC, [static_ramp(hz_per_s=0.1)])


def test_a_gap_is_not_filled_in(tmp_path):
    frame = log_of(static_ramp(), every=5)
    frame.loc[frame["time_s"].between(500, 530), "power_w"] = np.nan
    frame.to_csv(tmp_path / "ramp.csv", index=False)
    with pytest.raises(InputError, match=r"ramp\.csv: holds none of the tests"):
        run.qualify(tmp_path / "ramp.csv", STATIC.name, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"power_w": 100}, "needs the unit's power, and the applied frequency"),
        ({"frequency_hz": 50, "power_a_w": 1, "power_b_w": 2}, "more than one power"),
    ],
)
def test_a_log_must_say_which_columns_are_the_test(tmp_path, columns, message):
    pd.DataFrame({"time_s": range(30), **columns}).to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(InputError, match=re.escape(message)):
        run.qualify(tmp_path / "log.csv", STATIC.name, out=tmp_path)


def test_a_regulation_log_reads_back(tmp_path):
    (trace,) = traces("pjm-regulation", delay(40))
    pd.DataFrame(trace.columns)[::20].drop(columns="frequency_hz").to_csv(
        tmp_path / "r.csv", index=False
    )
    first = run.qualify(tmp_path / "r.csv", "pjm-regulation", out=tmp_path)
    again = run.qualify(first.report.parent / "tests", "pjm-regulation", out=tmp_path)
    expected = values(verdict("pjm-regulation", delay(40)))
    assert values(first) == pytest.approx(expected, abs=0.01)
    assert values(again) == pytest.approx(expected, abs=0.01)
