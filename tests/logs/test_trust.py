"""Missing, false and stuck readings, and gaps."""

import numpy as np
import pytest

NOISE_HZ = np.random.default_rng(1).normal(0, 0.01, 2000).round(3)


def logged(name, values, period_s=1):
    return f"time_s,{name}\n" + "".join(f"{n * period_s},{v}\n" for n, v in enumerate(values))


@pytest.mark.parametrize(
    ("name", "usual", "marker"),
    [
        *(("power_w", 80, marker) for marker in ("", "NaN", "n/a", "#DIV/0!", "inf", -1, -9999)),
        *(("temp_c", 4, marker) for marker in ("null", "unavailable", -127, 3.4e38, "about 4")),
        *(("frequency_hz", 50, marker) for marker in (0, -1, -999)),
    ],
)
def test_a_missing_reading_is_never_a_value(read, name, usual, marker):
    log = read(logged(name, [usual, usual, marker, usual, usual]))
    (series,) = log.series
    assert (series.samples, series.missing, series.minimum) == (4, 1, usual)
    assert np.isnan(series.sample([2]))
    assert any("line 4" in warning for warning in log.warnings)


@pytest.mark.parametrize(
    ("name", "values"),
    [("power_w", [5, -1, -20]), ("temp_c", [0, -1, 1]), ("df_mhz", [0, -1, 50, 12, -30])],
)
def test_a_real_reading_is_not_taken_for_a_marker(read, name, values):
    assert read(logged(name, values)).series[0].missing == 0


@pytest.mark.parametrize("nominal_hz", [50, 60])
@pytest.mark.parametrize("floor", [0.8, 0])
def test_a_collapse_is_removed_from_where_it_leaves_the_normal_band(read, nominal_hz, floor):
    ramp = np.linspace(0.985, 0.93, 20)
    shares = np.concatenate([np.ones(50), ramp, np.full(500, floor), ramp[::-1], np.ones(50)])
    log = read(logged("frequency", (shares * nominal_hz).round(3)))
    assert np.array_equal(~np.isnan(log.series[0].values), shares == 1)
    assert any("blackout" in warning for warning in log.warnings)


def test_frequency_without_voltage_is_removed(read):
    rows = [f"{s},{230 if s < 5 else 2},{50 - 0.1 * max(s - 4, 0):.1f}" for s in range(10)]
    (series,) = read("\n".join(["time_s,Voltage,Frequency", *rows])).series
    assert np.isnan(series.values).tolist() == [False] * 5 + [True] * 5


def test_a_deep_event_survives_a_wild_reading_in_its_midst(read):
    values = [50, 50, 49.5, 48.5, 47.2, 655.35, 47.3, 49, 50, 50]
    (series,) = read(logged("frequency_hz", values)).series
    assert (series.distrusted, np.nanmin(series.values), series.maximum) == (1, 47.2, 655.35)


def test_a_frozen_meter_is_distrusted(read):
    values = 50 + NOISE_HZ
    values[1000:1300] = 49.7
    log = read(logged("frequency_hz", values))
    assert np.flatnonzero(np.isnan(log.series[0].values)).tolist() == list(range(1001, 1300))
    assert "stuck" in log.warnings[0]


def test_a_test_signal_and_a_resting_fridge_may_hold_still(read):
    steps_hz = np.concatenate([np.full(600, 50), np.linspace(50, 49.5, 300), np.full(900, 49.5)])
    power_w = np.concatenate([80 + 100 * NOISE_HZ, np.zeros(1000)])
    assert not read(logged("frequency_hz", steps_hz)).series[0].distrusted
    assert not read(logged("power_w", power_w, period_s=60)).series[0].distrusted


def test_a_thermometer_that_has_just_started_is_distrusted(read):
    (series,) = read(logged("temp_c", [85, 4, 4.1])).series
    assert np.isnan(series.values).tolist() == [True, False, False]


def test_a_value_holds_over_a_short_silence_but_not_over_a_gap(read):
    text = "time_s,frequency_hz\n0,50\n1,50.1\n2,50.2\n6,49.9\n7,49.8\n100,49.7\n101,49.6\n"
    log = read(text)
    at_s = [-1, 0, 5.9, 7.5, 8, 99.9, 100, 101.5, 103]
    expected = [np.nan, 50, 50.2, 49.8, np.nan, np.nan, 49.7, 49.6, np.nan]
    np.testing.assert_array_equal(log.series[0].sample(at_s), expected)
    assert "1 gap" in log.warnings[0]
    assert read(text, hold_s=120).series[0].sample([8, 99.9]).tolist() == [49.8, 49.8]


def test_lines_that_ran_together_are_dropped_and_told(read):
    log = read("time_s,power_w\n0,80\n1,82,81\n3,83\n4,8\0\0\0\n5,85,\n6,86\n")
    np.testing.assert_array_equal(log.series[0].values, [80, 83, np.nan, 85, 86])
    assert any("too many cells, from line 3" in warning for warning in log.warnings)
