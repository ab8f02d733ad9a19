import numpy as np
import pytest

from coldloop.control.safety.limits import GuardSettings
from coldloop.logs import read_log
from coldloop.logs.fridges import Evidence, logged_fridges
from coldloop.replays.scoring import errors, score_log
from coldloop.site.config import ModelSettings
from tests.replays.support import REST_S, RUN_S, cycling, fridge_log, write_log


def scores(*paths, model="robust"):
    fridges = logged_fridges(read_log(paths).series, [])
    return [score_log(fridge, ModelSettings(name=model), GuardSettings()) for fridge in fridges]


@pytest.mark.parametrize(
    ("quantities", "evidence"),
    [
        (["power_w"], Evidence.POWER),
        (["power_w", "temperature_c"], Evidence.POWER),
        (["temperature_c"], Evidence.TURNS),
    ],
)
@pytest.mark.parametrize("model", ["slope", "robust"])
def test_a_regular_fridge_is_measured_and_predicted(tmp_path, quantities, evidence, model):
    (score,) = scores(fridge_log(tmp_path / "a.csv", quantities=quantities), model=model)
    assert (score.evidence, score.cycles) == (evidence, 7)
    assert (score.run_s, score.rest_s) == pytest.approx((RUN_S, REST_S), abs=90)
    assert score.duty == pytest.approx(1 / 3, abs=0.03)
    assert score.power_w == pytest.approx(90 if "power_w" in quantities else np.nan, nan_ok=True)
    if "temperature_c" in quantities:
        assert (score.lower_c, score.upper_c) == pytest.approx((2, 5), abs=0.1)
        slopes = (3 * 3600 / score.rest_s, -3 * 3600 / score.run_s)
        assert (score.warming_c_per_h, score.cooling_c_per_h) == pytest.approx(slopes, rel=0.05)
    of_the_model, _ = errors([score])
    assert of_the_model.count == 6
    assert of_the_model.mean < 1


def test_errors_are_in_percent_of_the_true_time(tmp_path):
    model, baseline = errors(scores(fridge_log(tmp_path / "a.csv", rests_s=(1000, 2000))))
    assert model == baseline
    assert (model.count, model.mean) == (9, pytest.approx((5 * 50 + 4 * 100) / 9))


@pytest.mark.parametrize("quantities", [["power_w"], ["power_w", "temperature_c"]])
def test_a_prediction_knows_nothing_of_what_follows(tmp_path, quantities):
    rests_s = (2000, 2600, 1800, 2200, 1500)
    predicted_at_s = 5 * RUN_S + sum(rests_s[:4]) + 90
    time_s = np.arange(0, 6 * 3600, 10)

    def fifth_rest(pace):
        """From just after the prediction on, the fridge lives at another pace."""
        lived_s = time_s + (pace - 1) * np.maximum(time_s - predicted_at_s, 0)
        running, temperature_c = cycling(lived_s, rests_s)
        columns = {"power_w": 90 * running, "temperature_c": temperature_c}
        log = write_log(tmp_path / "a.csv", time_s, {key: columns[key] for key in quantities})
        return scores(log)[0].rests[4]

    short, long = fifth_rest(1), fifth_rest(0.5)
    assert long.length_s > short.length_s + 1000
    assert short.predicted_s == long.predicted_s == pytest.approx(2200, rel=0.02)


def test_a_rest_with_a_gap_is_not_scored(tmp_path):
    time_s = np.arange(0, 8 * 3600, 10)
    time_s = time_s[(time_s < 3 * 3600 - 100) | (time_s > 3 * 3600 + RUN_S + 100)]
    (score,) = scores(write_log(tmp_path / "a.csv", time_s, {"power_w": 90 * cycling(time_s)[0]}))
    assert [rest.length_s for rest in score.rests] == [REST_S] * 5


def test_a_plug_that_reports_every_five_minutes_is_scored(tmp_path):
    (score,) = scores(fridge_log(tmp_path / "a.csv", period_s=300))
    assert (score.rest_s, errors([score])[0].count) == (REST_S, 6)


def test_power_and_temperature_from_two_files_make_one_fridge(tmp_path):
    time_s = np.arange(1500, 8 * 3600, 60)
    probe = write_log(tmp_path / "probe.csv", time_s, {"temperature_c": cycling(time_s)[1]})
    (score,) = scores(fridge_log(tmp_path / "plug.csv"), probe)
    assert (score.lower_c, score.upper_c) == pytest.approx((2, 5), abs=0.05)


def test_a_feeders_power_is_no_fridge(tmp_path):
    feeder = write_log(tmp_path / "feeder.csv", range(100), {"power_kw": 80 + np.arange(100) % 9})
    assert [score.name for score in scores(feeder, fridge_log(tmp_path / "a.csv", 1))] == ["a"]


def test_real_logs_with_no_power_show_their_cycles(shared):
    logs = [shared / "data/fridges" / name for name in ("brewpi_nnbl*", "temperature_*")]
    chamber, ruuvi, logger = scores(*logs)
    assert (chamber.evidence, chamber.cycles) == (Evidence.STATE, 29)
    assert (chamber.run_s / 60, chamber.rest_s / 60) == pytest.approx((18.9, 64.2), abs=0.3)
    assert ruuvi.rest_s / 60 == pytest.approx(33.0, abs=1)
    assert logger.rest_s / 60 == pytest.approx(20.4, abs=3)
    assert all(errors([score])[0].count >= 5 for score in (chamber, ruuvi, logger))
