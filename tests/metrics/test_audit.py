"""The audit of sheds, on records written by hand. Fridge a is cut at 1000 s."""

from dataclasses import asdict, replace
from types import SimpleNamespace

import numpy as np
import pytest

from coldloop.cli.results import print_trials
from coldloop.control.controller import Setup
from coldloop.control.safety.limits import GuardSettings
from coldloop.metrics.trial import measure
from coldloop.trial.audit_limits import AuditLimits
from tests.metrics.support import FRIDGES, readings, write_record

LIMITS = {"limit_c": {"a": 8, "b": 8}}


def shed(tmp_path, temperatures, for_s=600, more=(), **meta):
    """The result of one shed of a, whose compressor starts 10 s after the restore."""
    back_s = 1000 + for_s
    rows = readings("a.plug", "relay", {1000: 0, back_s: 1})
    rows += readings("a.plug", "power", {500: 80, 990: 80, 1010: 0, back_s + 10: 80})
    rows += readings("a.thermometer", "temperature", temperatures)
    return measure(write_record(tmp_path, LIMITS | meta, readings=sorted([*rows, *more])))


@pytest.mark.parametrize(
    ("temperatures", "for_s", "violation_s"),
    [
        ({900: 5, 1500: 7, 1700: 12}, 600, 1700),
        ({900: 5, 1500: 7, 1700: 7.5, 1800: 7.4, 1900: 8.5}, 600, 1900),
        ({900: 5, 11900: 15}, 3 * 3600, 11900),
        ({900: 5, 1500: 7, 1700: 7.5, 1900: 7, 9000: 12}, 600, None),
    ],
    ids=["first reading", "noise is no fall", "silent for hours", "its own reasons"],
)
def test_a_real_shed_is_judged_until_it_cools(tmp_path, temperatures, for_s, violation_s):
    result = shed(tmp_path, temperatures, for_s)
    assert [one.time_s for one in result.violations] == ([violation_s] if violation_s else [])
    assert result.unaudited == []


@pytest.mark.parametrize(("peak_c", "violations"), [(8.4, 1), (7.9, 0)])
def test_a_simulated_shed_is_judged_through_a_power_up_defrost(tmp_path, peak_c, violations):
    truth = [(0, "a", 5, 1, 1, 0), (1000, "a", 5, 0, 0, 1), (1600, "a", 7, 0, 1, 0)]
    truth += [(2500, "a", 7.8, 1, 1, 0), (2600, "a", peak_c, 1, 1, 0), (4000, "a", 3, 0, 1, 0)]
    truth += [(9000, "a", 12, 1, 1, 0)]
    result = measure(write_record(tmp_path, LIMITS | {"simulated": ["a"]}, truth=truth))
    assert [one.time_s for one in result.violations] == [2600] * violations


@pytest.mark.parametrize(
    "temperatures", [{900: 5}, {900: 5, 1010: 5}, {900: 5, 9000: 4}], ids=["all", "end", "late"]
)
def test_a_shed_with_a_silent_thermometer_is_unaudited(tmp_path, temperatures):
    door = readings("a.thermometer", "door", {1500: 1})
    result = shed(tmp_path, temperatures, more=door)
    assert (result.violations, [one[:2] for one in result.unaudited]) == ([], [(1000, "a")])


def test_a_shed_with_no_thermometer_is_never_shown_as_clean(tmp_path, capsys):
    setup = Setup(50.0, (replace(FRIDGES[0], thermometer=None),), {})
    result = shed(tmp_path, {}, setup=asdict(setup))
    assert asdict(result)["unaudited"] == [(1000, "a", "it has no thermometer")]
    print_trials([result], quiet=False)
    printed, page = capsys.readouterr().out, (tmp_path / "report.html").read_text("utf-8")
    assert "0 (1 unaudited)" in printed
    assert "1 shed of a (it has no thermometer)" in printed
    assert "<dt>Unaudited sheds" in page


@pytest.mark.parametrize(("off_s", "lockouts"), [(1048, 1), (None, 1), (1051, 0)])
def test_a_fall_of_power_before_the_relays_reading_is_the_cut(tmp_path, off_s, lockouts):
    """It is not if the OFF was sent after the fall: the thermostat had stopped it."""
    rows = readings("a.plug", "power", {990: 0, 1000: 80, 1040: 80, 1050: 0})
    rows += readings("a.plug", "relay", {1052: 0})
    commands = [(1, off_s, "a.plug", "off", 180)] if off_s else []
    result = measure(write_record(tmp_path, LIMITS, readings=rows, commands=commands))
    assert [one.detail for one in result.violations] == ["cut after a run of 50 s"] * lockouts


@pytest.mark.parametrize(("meta", "violations"), [({"floor_c": {}}, 0), ({}, 1)])
def test_floors_are_those_that_the_record_stores(tmp_path, meta, violations):
    truth = [(1000, "a", 5, 0, 0, 1), (1600, "a", 6, 1, 1, 0), (3000, "a", 1, 0, 1, 0)]
    meta = LIMITS | {"simulated": ["a"]} | meta
    run = write_record(tmp_path, meta, guard={"floor_c": 2}, truth=truth)
    assert measure(run).temperature_violations == violations


def test_a_freezer_is_not_judged_by_the_limits_that_the_site_shares():
    freezer = SimpleNamespace(model=SimpleNamespace(upper_c=-18.0))
    limits = AuditLimits(FRIDGES, [freezer], GuardSettings(limit_c=8, floor_c=2))
    for upper_c, limit_c, floor_c in [(np.nan, 8, 2), (-20, -17, np.nan)]:
        columns = {"upper_c": upper_c, "limit_c": limit_c, "floor_c": floor_c}
        arrays = {name: np.full(2, value, dtype=float) for name, value in columns.items()}
        limits.take_new(SimpleNamespace(names=("a", "b"), **arrays))
    assert (limits.limits_c, limits.floors_c) == ({"a": -17, "b": -15}, {})


@pytest.mark.parametrize(("peak_c", "is_counted"), [(10, True), (9.1, False)])
def test_a_defrost_that_a_shed_has_raised_is_counted(tmp_path, peak_c, is_counted):
    """Its own defrost took it to 9 °C before control, which is above its limit."""
    temperatures = {-5000: 9, 900: 5, 1500: 7, 1700: 7.2, 2400: 4, 3600: peak_c}
    assert len(shed(tmp_path, temperatures).violations) == is_counted


def test_a_defrost_that_cuts_the_recovery_short_is_counted(tmp_path):
    result = shed(tmp_path, {900: 5, 1500: 7, 1700: 7.2, 1900: 6.5, 2800: 9})
    assert [one.time_s for one in result.violations] == [2800]
