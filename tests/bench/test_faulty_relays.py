"""`check` with plugs that trip, open again, or move one another."""

import pytest

from tests.bench.support import fridge


@pytest.fixture
def problems(world, site, check):
    """Gives a function that checks the fridges a and b, and returns each plug's problems."""

    def run(*arguments):
        found = check(site(fridge("a"), fridge("b")), *arguments, status=1)
        return {name[0]: "\n".join(finding["problems"]) for name, finding in found.items()}

    return run


@pytest.mark.parametrize("arguments", [[], ["--arm"]])
def test_a_tripped_plug_is_named_once_and_never_switched(world, problems, arguments):
    world.fridges["a"].on, world.fridges["a"].trip = False, "overpower"
    found = problems(*arguments)
    assert found["a"].startswith("its fridge has no power: its plug has tripped (overpower)")
    assert found["a"].count("coldloop release") == found["a"].count("--close-tripped") == 1
    assert (world.fridges["a"].orders, found["b"]) == ([], "")


def test_a_plug_that_trips_before_its_turn_is_never_switched(world, problems):
    def trip(name, time_s):
        if time_s > 60:
            world.fridges["a"].on, world.fridges["a"].trip = False, "overheating"

    world.before_report = trip
    assert problems("--arm", "--wait", 3600)["a"].count("tripped (overheating)") == 1
    assert world.fridges["a"].orders == []
    assert world.time_s < 600


def test_a_plug_that_trips_as_its_timer_closes_it_gets_no_on(world, problems):
    def arm_the_trip(name, time_s):
        if time_s > 200:
            world.fridges["a"].trip = "overpower"

    world.before_report, world.fridges["a"].opens_after_s = arm_the_trip, 0.001
    assert problems("--arm")["a"].count("tripped (overpower)") == 1
    assert world.fridges["a"].orders == ["off"]


@pytest.mark.parametrize("announces", [True, False])
@pytest.mark.parametrize("was_on", [True, False])
def test_a_relay_that_opens_soon_after_its_on_fails(world, problems, announces, was_on):
    world.fridges["a"].on, world.fridges["a"].opens_after_s = was_on, 11
    world.fridges["a"].runs_until_s, world.announces = 0, announces
    found = problems("--arm")
    assert "NO POWER now: its relay opened again" in found["a"]
    assert (world.fridges["a"].orders.count("on"), found["b"]) == (1, "")


@pytest.mark.parametrize("announces", [True, False])
@pytest.mark.parametrize("b_was_on", [True, False])
def test_an_interlock_fails(world, problems, announces, b_was_on):
    a, b = world.fridges.values()
    a.interlocked_with, b.interlocked_with, b.on, world.announces = "b", "a", b_was_on, announces
    found = problems("--arm")
    (left_off,) = (name for name, one in world.fridges.items() if not one.on)
    assert "NO POWER now" in found[left_off]
    assert ("probably interlocked" if announces else "interlock") in found[left_off]
    assert a.orders.count("on") == b.orders.count("on") == 1


def test_a_relay_that_stays_open_gets_only_a_few_ons_while_others_are_proven(world, problems):
    world.fridges["a"].on, world.fridges["a"].ignores_on = False, True
    assert "did not confirm an ON: its relay stayed open" in problems("--arm")["a"]
    assert world.fridges["a"].orders == ["on"] * 4


def test_a_relay_that_is_not_read_after_its_on_fails(world, problems):
    def fall_silent(name, order):
        if (name, order) == ("a.plug", "on"):
            world.gaps[name] = "no answer"

    world.before_command, world.fridges["a"].runs_until_s = fall_silent, 0
    assert "was not read again after its ON" in problems("--arm")["a"]
