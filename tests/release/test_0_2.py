"""Release 0.2 (bd4fd2c): its public surface is whole, and all that it stored still opens."""

import pytest

from tests.release import catalogue, uses_of_0_2
from tests.release.comparison import assert_nothing_lost, losses
from tests.release.support import SECOND, expected

SURFACE = expected(catalogue.SURFACE)


def test_no_name_command_flag_or_entry_point_is_lost(observed):
    assert_nothing_lost(SURFACE["names_and_commands"], observed("names_and_commands"))


@pytest.mark.slow
@pytest.mark.parametrize("use", [use for use in SURFACE if use != "names_and_commands"])
def test_no_member_json_key_or_route_is_lost(observed, use):
    assert_nothing_lost(SURFACE[use], observed(use))


def test_the_surface_has_the_additions_of_0_2():
    found = losses(SURFACE["names_and_commands"], expected("names_and_commands"))
    assert "names > coldloop.grids.Grid: is gone" in found
    assert "names > coldloop.control.OffTimeModel: is gone" in found
    assert "commands > coldloop run > takes > --grid: is gone" in found
    assert "plug-in settings: is gone" in found


@pytest.mark.slow
def test_grids_and_compared_policies_keep_their_keys(as_released):
    as_released("0.2/additions")


@pytest.mark.slow
@pytest.mark.parametrize("record", [*uses_of_0_2.RECORDS, "json keys"])
def test_a_record_holds_what_it_held_and_replays_as_it_did(as_released, record):
    as_released("0.2/records", record)


@pytest.mark.slow
def test_every_config_keeps_its_values_and_defaults(as_released):
    read = as_released("0.2/configs")
    for path in [*SECOND.stored.glob("bundled/*.toml"), *SECOND.user.glob("configs/*.toml")]:
        assert "sweep" in path.name or f"{path.parent.name}/{path.name}" in read


@pytest.mark.slow
def test_bundled_profiles_keep_their_names_and_open_as_files(as_released):
    as_released("0.2/profiles")


@pytest.mark.slow
def test_a_run_starts_from_the_learnt_models_and_heeds_the_mark_of_a_killed_run(as_released):
    started = as_released("0.2/bench")["started with"]
    assert started["number of models"] == 2
    assert started["told to release"]


@pytest.mark.slow
@pytest.mark.parametrize("sweep", uses_of_0_2.SWEEPS)
def test_a_half_finished_sweep_runs_only_what_is_left(as_released, sweep):
    """A case's key is a digest of its whole config, so a new key must be left out at its default.

    sweeps/added_keys.py lists those keys.
    """
    assert set(as_released(f"0.2/{sweep}", "statuses")) == {"kept", "done"}
    as_released(f"0.2/{sweep}")
