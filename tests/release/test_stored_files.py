"""All that users stored under the release still opens, whole. make_fixtures.py made the files.

tests/replays/test_older_records.py checks what a replay says of the records' decisions.
"""

import pytest

from tests.release import uses
from tests.release.comparison import (
    assert_figures_are_like,
    assert_nothing_lost,
    assert_trial_is_like,
)
from tests.release.support import FIRST, expected

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("record", uses.RECORDS)
@pytest.mark.parametrize("part", ["meta", "has ending", "tables", "series", "report", "export"])
def test_a_record_holds_what_it_held(as_released, record, part):
    as_released("records", record, part)


@pytest.mark.parametrize("record", uses.RECORDS)
def test_a_records_replay_scores_the_slope_model_as_it_did(as_released, record):
    assert as_released("records", record, "scores")["fridges"]


def test_a_record_replays_under_another_policy(as_released):
    assert as_released("records", "another policy")["identical"] is False


@pytest.mark.parametrize("record", uses.PLAYED)
def test_the_player_plays_a_record_to_its_end(as_released, record):
    as_released("player", record, "end")


@pytest.mark.parametrize("config", expected("with_plugins")["configs"])
def test_a_config_keeps_every_value_and_default(as_released, config):
    as_released("with_plugins", "configs", config)


def test_no_stored_trial_or_study_is_left_out():
    configs = [*FIRST.stored.glob("bundled/*.toml"), *FIRST.user.glob("configs/*.toml")]
    names = {f"{path.parent.name}/{path.name}" for path in configs if "sweep" not in path.name}
    assert names == set(expected("with_plugins")["configs"])


def test_a_site_file_keeps_every_value(as_released):
    as_released("bench", "site file")


def test_the_addresses_of_the_template_mean_what_they_meant(as_released):
    as_released("profiles", "addresses")


def test_a_profile_file_gives_the_same_quantities_steps_and_timer(as_released):
    as_released("profiles", "as files")


def test_a_users_profiles_read_their_devices(as_released):
    assert as_released("wire", "passed") is True
    as_released("wire", "reads")
    as_released("wire", "paired")
    as_released("bench", "own profiles")


def test_a_run_starts_from_the_learnt_models_and_heeds_the_mark_of_a_killed_run(as_released):
    started = as_released("bench", "started with")
    assert started["number of models"] == 2
    assert started["told to release"]


def test_a_release_answers_the_mark_and_models_expire_after_a_week(as_released):
    as_released("bench", "released")
    started = as_released("bench", "after the release, with old models")
    assert started["number of models"] == 0
    assert not started["told to release"]


def test_a_half_finished_sweep_runs_only_what_is_left(as_released):
    assert as_released("resumed_sweep", "statuses") == ["kept", "kept", "done", "done"]
    assert as_released("resumed_sweep", "saved cases are untouched")
    for part in ("cases", "series", "files"):
        as_released("resumed_sweep", part)


def test_a_half_finished_sweep_of_trials_ends_after_an_upgrade(as_released, both):
    for part in ("statuses of the next sweep", "saved cases are still there"):
        as_released("upgraded_sweep", part)
    _, statuses = both("upgraded_sweep", "statuses")
    for status, released, present in zip(statuses, *both("upgraded_sweep", "cases"), strict=True):
        if status == "kept":
            assert_nothing_lost(released, present)
        else:
            assert_figures_are_like(released, present)


def test_a_sweeps_saved_config_runs_its_case_again(both):
    released, present = both("upgraded_sweep", "saved configs")
    (name,) = released
    assert_trial_is_like(released[name], present[name])


def test_the_bundled_sweeps_have_the_same_cases(as_released):
    as_released("bundled_sweeps")


def test_a_stored_study_runs_again_to_its_stored_series(as_released):
    assert as_released("stored_study", "columns that differ from the stored ones") == []
    for part in ("summary", "rows", "files"):
        as_released("stored_study", part)


def test_a_fitted_fleet_runs_in_a_study_as_it_did(as_released):
    as_released("fitted_fleet", "study")


def test_a_fitted_fleet_runs_in_a_trial_much_as_it_did(as_released, trial_like_released):
    as_released("fitted_fleet", "fleet")
    trial_like_released("fitted_fleet", "trial")
