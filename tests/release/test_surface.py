"""The public surface is a compatible superset of the release's, which expected/ holds."""

import copy

import pytest

from tests.release import surface, uses
from tests.release.comparison import losses
from tests.release.support import expected


def uses_with(key):
    return [use for use in uses.USES if key in expected(use)]


@pytest.mark.parametrize("part", ["names", "commands", "entry points", "bundled configs"])
def test_nothing_public_is_lost(as_released, part):
    as_released("names_and_commands", part)


@pytest.mark.slow
@pytest.mark.parametrize("use", uses_with("returned"))
def test_objects_and_frames_keep_their_members_and_columns(as_released, use):
    as_released(use, "returned")


@pytest.mark.slow
@pytest.mark.parametrize("use", uses_with("json keys"))
def test_commands_keep_their_json_keys(as_released, use):
    as_released(use, "json keys")


def test_the_json_keys_of_every_command_are_held():
    labels = [label for use in uses_with("json keys") for label in expected(use)["json keys"]]
    held = {f"coldloop {label.split()[0]}" for label in labels}
    assert held == set(expected("names_and_commands")["commands"]) - {"coldloop"}


@pytest.mark.slow
def test_a_replay_keeps_its_files_and_their_columns(as_released):
    as_released("field_logs", "files")


def test_bundled_profiles_keep_their_names_and_quantities(as_released):
    as_released("profiles", "by name")


@pytest.mark.slow
def test_the_live_page_keeps_its_routes_and_orders(as_released):
    as_released("bench", "routes")


@pytest.mark.slow
@pytest.mark.parametrize("record", uses.PLAYED)
def test_the_player_keeps_its_orders_and_metrics(as_released, record):
    as_released("player", record, "orders")
    as_released("player", record, "metrics")


@pytest.mark.parametrize(
    ("function", "loss"),
    [
        (lambda config, seed=1, *, out="logs": None, None),
        (lambda config, seed=1, trials=1, *, policy=None, out="logs": None, None),
        (lambda config, seed=1, out="logs": None, None),
        (lambda config, *, out="logs": None, "the parameter seed is gone"),
        (lambda config, seed=1, *, folder="logs": None, "the parameter out is gone"),
        (lambda config, trials=1, seed=1, *, out="logs": None, "seed is no longer number 2"),
        (lambda config, *, seed=1, out="logs": None, "seed is no longer number 2"),
        (lambda config, /, seed=1, *, out="logs": None, "config is no longer taken by name"),
        (lambda config, seed=2, *, out="logs": None, "the default of seed was 1, is 2"),
        (lambda config, seed, *, out="logs": None, "the default of seed was 1, is gone"),
        (lambda config, seed=1, *, arm, out="logs": None, "the new parameter arm is required"),
    ],
)
def test_a_signature_may_gain_only_optional_parameters(function, loss):
    released = surface.describe(lambda config, seed=1, *, out="logs": None)
    found = losses(released, surface.describe(function), "run")
    if loss is None:
        assert found == []
    else:
        (only,) = found
        assert only.startswith("run: ")
        assert loss in only


def test_a_failure_names_each_loss_and_no_gain():
    released = expected("names_and_commands")
    present = copy.deepcopy(released)
    del present["names"]["coldloop.control.Snapshot"]["members"]["spare_s"]
    present["names"]["coldloop.control.Snapshot"]["members"]["new_s"] = {}
    present["names"]["coldloop.control.Policy"]["required"].append("prepare")
    del present["commands"]["coldloop run"]["takes"]["--arm"]
    present["entry points"]["coldloop.policies"]["has"].remove("reserve")
    present["entry points"]["coldloop.policies"]["has"].append("new")
    assert losses(released, present) == [
        "names > coldloop.control.Policy: prepare is now required",
        "names > coldloop.control.Snapshot > members > spare_s: is gone",
        "commands > coldloop run > takes > --arm: is gone",
        "entry points > coldloop.policies: reserve is gone",
    ]


@pytest.mark.parametrize(
    ("released", "present", "is_a_loss"),
    [
        ({"in order": ["a", "b"]}, {"in order": ["a", "new", "b"]}, False),
        ({"in order": ["a", "b"]}, {"in order": ["b", "a"]}, True),
        ({"in order": ["a", "b"]}, {"in order": ["a"]}, True),
        (["shed"], ["shed", "restore"], True),
        (1.0, 1.0 + 1e-9, False),
        (1.0, 1.0 + 1e-5, True),
        (1.0, None, True),
        (True, 1, True),
    ],
)
def test_columns_keep_their_order_and_results_their_values(released, present, is_a_loss):
    assert bool(losses(released, present)) == is_a_loss
