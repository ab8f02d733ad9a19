"""Where the table lies, how its dates are ordered, and all of that in random combinations."""

import json
import random
import re
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest

from coldloop import LogSettings, read_log
from coldloop.errors import InputError

ROWS = "".join(f"2024-01-13 12:0{n}:00,{80 + n}\n" for n in range(6))
DAYS = "".join(f"{datetime(2023, 1, 1) + timedelta(n):%Y-%m-%d},118\n" for n in range(40))
EVENTS = "".join(f"2024-01-12 10:{n:02}:00,3\n" for n in range(40))


@pytest.mark.parametrize(
    "text",
    [
        "time,power_w\n" + ROWS + ",\n" * 5000,
        "".join(f"{n},0.{n}\n" for n in range(3000)) + "time,power_w\n" + ROWS,
        "Date,Average power (W)\n" + DAYS + "\nTime,Power (W)\n" + ROWS,
        "Date,Max power (W)\n" + DAYS[:15] + "Date,Power (W)\n" + ROWS,
        "Time,Event code\n" + EVENTS + "Time,Power (W)\n" + ROWS,
        "Time,Power (W)\n" + ROWS + "\nDate,Average power (W)\n" + DAYS[:45],
        "time,power_w\n" + ROWS[:46] + "Restart,ok\ntime,power_w\n" + ROWS[46:],
        "Time,Power\nSerial,1234\n,kitchen\nyyyy-mm-dd hh:mm:ss,W\n,Avg\n" + ROWS,
        "time,power_w\n" + ROWS[:46] + "Time changed,by user\n" + ROWS[46:],
        ",W\nTime,Fridge\n" + ROWS,
    ],
    ids=lambda text: text[:24],
)
def test_what_surrounds_the_table_changes_nothing(read, text):
    (series,) = read(text).series
    assert (series.quantity, series.values.tolist()) == ("power", list(range(80, 86)))
    assert (series.start, series.duration_s) == (datetime(2024, 1, 13, 12), 300)


def test_a_table_of_daily_summaries_is_refused(read):
    with pytest.raises(InputError, match="only daily summaries"):
        read("Date,Average power (W)\n" + DAYS)


@pytest.mark.parametrize(
    ("zone", "hour"),
    [
        ("Europe/Oslo", 11),
        ("EUROPE/OSLO", 11),
        ("CET", 11),
        ("CET/CEST", 11),
        ("PST", 20),
        ("UTC+2", 10),
    ],
)
def test_a_zone_in_the_header_counts(read, zone, hour):
    (series,) = read(f"Time ({zone}),power_w\n{ROWS}").series
    assert series.start == datetime(2024, 1, 13, hour, tzinfo=UTC)


def test_dates_that_run_evenly_in_two_orders_are_refused(read):
    text = "date,power_w\n01.02.24,1\n02.02.24,2\n03.02.24,3\n"
    with pytest.raises(InputError, match=r"--day-first if .* 2024-02-03, or --month-first if"):
        read(text)
    assert read(text, day_first=True).series[0].duration_s == 2 * 86400


def test_one_day_is_day_first_unless_a_flag_or_the_header_says_otherwise(read):
    text = "time,power_w\n23.05.29 12:00,1\n23.05.29 12:01,2\n"
    assert "begins on 2029-05-23; otherwise give --year-first" in read(text).warnings[0]
    for log in read(text, year_first=True), read(text.replace("time", "time (yy.mm.dd)")):
        assert (log.series[0].start, log.warnings) == (datetime(2023, 5, 29, 12), ())


def test_a_wrong_order_is_refused_with_the_right_one(read):
    with pytest.raises(InputError, match="give --day-first"):
        read("time,power_w\n13.05.2024 12:00,1\n13.05.2024 12:01,2\n", year_first=True)


def test_the_imitated_exports_give_their_expected_results(shared, cli, tmp_path):
    expected = json.loads((shared / "cases/expected.json").read_text())
    lines = (shared / "cases/long_preamble.txt").read_text().splitlines(keepends=True)
    (tmp_path / "expanded.txt").write_text("".join(lines[:4] + lines[4:14] * 400 + lines[14:]))
    cases = {shared / "cases" / name: case["series"] for name, case in expected.items()}
    cases[tmp_path / "expanded.txt"] = expected["long_preamble.txt"]["series"]
    for path, series in cases.items():
        if not series:
            for flags in ([], ["--period", 86400, "--quantity", "temperature"]):
                refusal = cli("inspect", path, *flags, status=2).output
                assert "no table of readings" in refusal
                assert "--period" not in refusal
            continue
        found = cli("inspect", path, "--json").json["series"]
        for ours, facts in zip(found, series, strict=True):
            assert len(series) == 1 or facts["column"] in ours["name"]
            for key in facts.keys() - {"column"}:
                assert ours[key] == pytest.approx(facts[key], abs=1e-4), (path.name, key)


UNITS = {
    **dict.fromkeys(["W", "Watts", "watt"], 1),
    **dict.fromkeys(["kW", "KW", "kWatts", "kilowatts", "Kilo Watt"], 1e-3),
    **dict.fromkeys(["mW", "milliwatts", "mw"], 1e3),
    **dict.fromkeys(["Wh", "watt-hours"], 1 / 12),
    "kWh": 1e-3 / 12,
    "hp": 1 / 745.7,
    "BTU/h": 3.412,
}
ORDERS = {
    "--day-first": (["%d.%m.%y", "%d.%m.%Y", "%d/%m/%y", "%d-%m-%Y"], {"day_first": True}),
    "--month-first": (["%m.%d.%y", "%m.%d.%Y", "%m/%d/%y", "%m/%d/%Y"], {"day_first": False}),
    "--year-first": (["%y.%m.%d", "%y-%m-%d", "%y/%m/%d", "%Y.%m.%d"], {"year_first": True}),
}
POWER_W = [96, 96, 96, 6, 6, 6] * 6


def random_export(rng):
    """A text, its times, and the settings of each flag that would be right for it."""
    unit, flag = rng.choice(list(UNITS)), rng.choice(list(ORDERS))
    form = rng.choice(ORDERS[flag][0]) + " %H:%M:%S"
    day = rng.choice([rng.randint(1, 9), rng.randint(1, 28)])
    start = datetime(rng.randint(2009, 2026), rng.randint(1, 12), day, 22)
    pause = timedelta(days=rng.choice([0, 0, 0, 2]))
    times = [start + timedelta(minutes=5 * n) + pause * (n >= 30) for n in range(len(POWER_W))]
    header, glued, beside = rng.choice(
        [
            ([["Time", f"Power ({unit})"]], "", []),
            ([["Time", f"Power [{unit}]"], ["", "Avg"]], "", []),
            ([["Time", "Power"], ["", unit]], "", []),
            ([["TIMESTAMP", "Power"], ["TS", unit], ["", "Smp"]], "", []),
            ([["Time", "Power", "Unit"]], "", [unit]),
            ([["Time", "Power"]], f" {unit}", []),
        ]
    )
    preamble = rng.choice(
        [
            [],
            [["Export"], ["Serial", "1234"], ["Start time", f"{start:{form}}"]],
            [[f" Day {n}:"] if n % 2 else [f"  Low: +3.{n}"] for n in range(1200)],
            [["Date", "Hours on", "Average power (W)"]]
            + [[f"{start - timedelta(n):{form}}"[:-9], "6.1", "118"] for n in range(50)],
        ]
    )
    rows = [
        [f"{time:{form}}", f"{power_w * UNITS[unit]:.6f}{glued}", *beside]
        for time, power_w in zip(times, POWER_W, strict=True)
    ]
    padding = [[""] * rng.choice([1, len(rows[0])])] * rng.choice([0, 3, 400])
    separator = rng.choice([",", ";", "\t", ", "])
    lines = [*preamble, *padding[:2], *header, *rows[:: rng.choice([1, -1])], *padding]
    remedies = {flag: ORDERS[flag][1], "--unit mW": {"unit": "mW"}}
    return "\n".join(map(separator.join, lines)), times, unit, remedies


@pytest.mark.slow
def test_one_series_in_any_shape_is_read_right_or_refused_with_a_remedy_that_works(tmp_path):
    rng, path, outcomes = random.Random(15), tmp_path / "log.csv", Counter()
    for _ in range(300):
        text, times, unit, remedies = random_export(rng)
        path.write_text(text)
        settings, log = {}, None
        while log is None:
            try:
                log = read_log(path, LogSettings(**settings))
            except InputError as error:
                offered = [flag for flag in remedies if flag in str(error)]
                if not offered:
                    assert unit in ("hp", "BTU/h"), (str(error), text[-300:])
                    assert re.search(rf"{unit}.* understood", str(error))
                    assert "--" not in str(error)
                    break
                settings |= remedies.pop(offered[0])
        if log is None:
            outcomes["refused"] += 1
            continue
        outcomes["right with a flag" if settings else "right"] += 1
        (series,) = log.series
        assert series.start == times[0], text[-300:]
        elapsed_s = [(time - times[0]).total_seconds() for time in times]
        assert series.sample(elapsed_s) == pytest.approx(POWER_W, abs=0.01), text[-300:]
    assert outcomes["right"] > 150
    assert min(outcomes["refused"], outcomes["right with a flag"]) > 10
