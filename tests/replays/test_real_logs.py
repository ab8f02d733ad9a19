"""The default model and the guard's bound on real recordings, with no setting chosen per file."""

import pandas as pd
import pytest

import coldloop
from coldloop.reports import page

COLD_ROOMS = {"coldroom_chiller_2023-05-22": 275, "coldroom_freezer_2025-04-04": 403}
"""With the number of starts in each log."""
COLD_ROOM_COLUMNS = coldloop.LogSettings(cabinet="Cel Temperatuur", compressor="Compessor")
BARE_WATTS = coldloop.LogSettings(quantity="power", period_s=1)


@pytest.fixture(scope="module")
def replays(shared, tmp_path_factory):
    """Every fridge log, replayed once. A log is scored whole, however little of it is played."""
    fridges, field = shared / "data/fridges", shared / "field"
    others = [fridges / name for name in ("tracebase_*", "brewpi_*", "temperature_*")]
    others += [field / name for name in ("tracebase_*", "brewpi_*", "household_fridge_*")]
    sources = {name: (field / f"{name}.csv", COLD_ROOM_COLUMNS) for name in COLD_ROOMS}
    sources |= {"eco": (fridges / "eco_*", BARE_WATTS), "others": (others, None)}
    out = tmp_path_factory.mktemp("real")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page.Figure, "savefig", lambda *args, **kwargs: None)
        return {
            name: coldloop.replay(source, log_settings=settings, hours=0.01, out=out)
            for name, (source, settings) in sources.items()
        }


@pytest.fixture(scope="module")
def rests(replays):
    """Every off period, with its fridge's evidence and the errors of both predictions."""
    rests = pd.concat(result.frame("predictions") for result in replays.values())
    evidence = {one.name: one.evidence for result in replays.values() for one in result.fridges}
    return rests.assign(
        evidence=rests["fridge"].map(evidence),
        error_pct=100 * abs(rests["predicted_s"] / rests["length_s"] - 1),
        baseline_pct=100 * abs(rests["baseline_s"] / rests["length_s"] - 1),
    )


@pytest.mark.slow
@pytest.mark.parametrize(("name", "starts"), list(COLD_ROOMS.items()))
def test_a_cold_room_is_predicted_better_than_by_the_last_off_period(replays, name, starts):
    """`starts` is counted in the log itself, so a rest that goes unseen counts as not scored."""
    result = replays[name]
    assert len(result.fridges) == 1
    assert result.prediction_error_pct.count >= 0.9 * starts
    assert result.prediction_error_pct.mean <= 0.7 * result.baseline_error_pct.mean


def test_on_logs_of_power_the_model_is_no_worse_than_the_baseline(rests):
    scored = rests[rests["evidence"] == "power"].dropna(subset=["error_pct", "baseline_pct"])
    assert len(scored) > 300
    for average in ("mean", "median"):
        assert scored["error_pct"].agg(average) <= scored["baseline_pct"].agg(average) + 1e-9


def test_the_median_error_on_tracebase_is_within_its_target(rests):
    on_tracebase = rests[rests["fridge"].str.match("tracebase_fr")]
    assert on_tracebase["error_pct"].count() > 200
    assert on_tracebase["error_pct"].median() <= 3.1


def test_nearly_every_off_period_outlasts_the_guards_bound(rests):
    bounded = rests.dropna(subset="bound_s")
    assert len(bounded) > 0.9 * len(rests) > 900
    assert 100 * (bounded["length_s"] >= bounded["bound_s"]).mean() >= 98


def test_two_compressors_behind_one_plug_are_named(replays):
    (note,) = [note for note in replays["others"].notes if note.startswith("tracebase_two_comp")]
    assert "would not be shed" in note
    assert "two compressors" in note
