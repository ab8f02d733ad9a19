"""Real recordings against facts that were computed without this reader."""

import re
from datetime import datetime

import numpy as np
import pytest

from coldloop.devices import Quantity
from coldloop.logs import LogSettings, read_log

FLAGS = {
    "ce_mhz_deviation_2017_12.csv": ["--quantity", "frequency"],
    "eco_house1_fridge_2012-06-15.csv": ["--quantity", "power", "--period", "1"],
}
TO_OURS = {"mHz": lambda mhz: 50 + mhz / 1000, "°F": lambda f: (f - 32) / 1.8}


def reference_facts(shared):
    for line in (shared / "data/README.md").read_text(encoding="utf-8").splitlines():
        cells = [cell.strip(" `") for cell in line.strip("|").split("|")]
        if len(cells) >= 7 and cells[1].isdigit():
            yield cells


@pytest.mark.slow
def test_every_recording_gives_its_reference_facts(shared, cli):
    files = {path.name: path for path in shared.glob("data/*/*")}
    facts = list(reference_facts(shared))
    assert {row[0] for row in facts} == set(files)
    for name, _, rows, span, _, faults, levels, *cycles in facts:
        found = cli("inspect", files[name], "--json", *FLAGS.get(name, [])).json["series"][0]
        missing = int(faults.split("/")[-1])
        assert (found["samples"], found["missing"]) == (int(rows) - missing, missing), name
        assert bool(found["distrusted"]) == ("toledo" in name), name

        for key, text in zip(("start", "end"), span.split(" to "), strict=True):
            if text.endswith(" s"):
                assert found[key] == float(text[:-2]), name
            else:
                assert datetime.fromisoformat(found[key]) == datetime.fromisoformat(text), name

        *texts, unit = re.match(r"(\S+) / (\S+) / (\S+) (\S+)", levels).groups()
        convert = TO_OURS.get(unit, float)
        for key, text in zip(("min", "mean", "max"), texts, strict=True):
            half_digit = 0.501 * 10 ** -len(text.partition(".")[2])
            lowest, highest = convert(float(text) - half_digit), convert(float(text) + half_digit)
            assert lowest <= found[key] <= highest, (name, key)

        # The last count leaves out the runs of under a minute, where there are any.
        if starts := re.findall(r"(\d+) starts", "".join(cycles)):
            assert found["cycles"] == int(starts[-1]), name


def test_the_toledo_ramp_is_flagged_and_gone(shared):
    log = read_log(shared / "data/frequency/iberia_toledo_2025-04-28_blackout.csv")
    (series,) = log.series
    blackout_s = (datetime(2025, 4, 28, 12, 33, 20) - series.start).total_seconds()
    assert any("blackout" in warning and "12:33:20" in warning for warning in log.warnings)
    assert np.isnan(series.values[series.time_s >= blackout_s]).all()
    assert np.isnan(series.values[series.time_s < blackout_s]).sum() == 8  # written as NaN
    assert np.nanmin(series.values) > 49.9


@pytest.mark.parametrize(("name", "starts"), [("kolsch_2018-12", 70), ("nnbl_2014-02-03", 29)])
def test_brewpi_gives_its_compressor_but_inspect_lists_the_temperature(shared, cli, name, starts):
    path = shared / f"data/fridges/brewpi_{name}.csv"
    temperature, relay = read_log(path).series
    assert (relay.quantity, relay.device) == (Quantity.RELAY, temperature.device)
    assert (np.diff(relay.values[~np.isnan(relay.values)]) > 0).sum() == starts
    assert [one["quantity"] for one in cli("inspect", path, "--json").json["series"]] == [
        "temperature"
    ]


def test_days_of_one_fridge_are_joined(shared):
    (series,) = read_log(shared / "data/fridges/*D32131*").series
    assert (series.samples, series.cycles) == (18616 + 18687 + 18238, 19 + 23 + 23)


def test_a_reference_with_no_unit_is_read_as_written(shared):
    path = shared / "reference/tindemans-signal.csv"
    (series,) = read_log(path, LogSettings(quantity="request")).series
    time_s, reference = np.loadtxt(path, delimiter=",", skiprows=1).T
    assert np.array_equal(series.time_s, time_s)
    assert np.array_equal(series.values, reference)


@pytest.mark.parametrize(
    ("name", "rows", "span", "levels", "starts"),
    [
        (
            "household_fridge_1_day1",
            1441,
            ("2020-03-19 16:00", "2020-03-20 16:00"),
            (0, 38.8, 357),
            53,
        ),
        (
            "household_fridge_2_day1",
            1444,
            ("2019-11-17 12:54", "2019-11-18 12:57"),
            (0, 41.5, 276),
            13,
        ),
        (
            "household_fridge_3_day1",
            1622,
            ("2020-03-15 21:00", "2020-03-17 00:01"),
            (0, 37.3, 313),
            38,
        ),
        (
            "tracebase_two_compressors_2011.12.29",
            27338,
            ("2011-12-29 01:01:11", "2011-12-29 23:59:57"),
            (0, 28.7, 608),
            None,
        ),
        (
            "brewpi_warmup_2017-07-03",
            16035,
            ("2017-07-03 15:35:51", "2017-07-05 14:50:08"),
            (1.13, 10.69, 24.38),
            None,
        ),
    ],
)
def test_the_field_logs_give_their_reference_facts(shared, name, rows, span, levels, starts):
    series = read_log(shared / f"field/{name}.csv").series[0]
    assert series.samples == rows
    assert (series.start, series.end) == tuple(map(datetime.fromisoformat, span))
    assert (series.minimum, series.mean, series.maximum) == pytest.approx(levels, abs=0.05)
    if starts:  # the reference counts every rise past 30 W, however short
        assert np.count_nonzero(np.diff((series.values > 30).astype(int)) > 0) == starts
