"""`release` with plugs that trip, open again, or do not answer."""

import pytest

from coldloop.bench.state import KeptState
from coldloop.settings import load_config
from coldloop.site.config import TrialConfig
from tests.bench.support import fridge


@pytest.fixture
def release(world, site, cli):
    """Gives a function that releases the fridges a and b, and returns the standard error."""

    def run(*arguments, failed=()):
        path = site(fridge("a"), fridge("b"))
        kept = KeptState(load_config(TrialConfig, path).fridge)
        kept.mark_unreleased(True)
        result = cli("release", path, "--json", *arguments, status=int(bool(failed)))
        assert result.json["failed"] == kept.unreleased() == list(failed)
        return result.stderr

    return run


def test_a_plug_that_was_on_and_goes_off_after_this_on_fails(world, release):
    world.fridges["a"].opens_after_s, world.announces = 11, False
    assert "a may be off: its relay opened again" in release(failed="a")
    assert [one.orders for one in world.fridges.values()] == [["on"], ["on"]]


def test_a_relay_that_was_open_is_read_afresh_however_long_its_period(world, release):
    world.fridges["a"].on, world.periods_s["a.plug"] = False, 3600
    release()
    assert world.fridges["a"].orders == ["on"]
    assert 15 <= world.time_s < 17


def test_a_tripped_plug_is_named_and_left_open(world, release):
    world.fridges["a"].on, world.fridges["a"].trip = False, "overpower"
    errors = release(failed="a")
    assert "a may be off: its plug has tripped (overpower)" in errors
    assert "--close-tripped" in errors
    assert [one.orders for one in world.fridges.values()] == [[], ["on"]]


def test_a_tripped_plug_is_left_open_if_its_link_comes_up_late(world, release):
    def come_up(name, order):
        world.link_failure, world.refusals[name] = None, "not connected"
        if world.time_s:  # the driver has reported
            del world.refusals[name]

    world.fridges["a"].on, world.fridges["a"].trip = False, "overpower"
    world.link_failure, world.before_command = "cannot connect", come_up
    assert "overpower" in release(failed="a")
    assert [one.orders for one in world.fridges.values()] == [[], ["on"]]


def test_the_flag_closes_a_tripped_plug(world, release):
    world.fridges["a"].on, world.fridges["a"].trip = False, "overpower"
    release("--close-tripped")
    assert world.fridges["a"].on


@pytest.mark.parametrize("fault", [{"opens_after_s": 1}, {"ignores_on": True}])
def test_the_flag_closes_a_plug_that_trips_again_only_once(world, release, fault):
    vars(world.fridges["a"]).update(fault, on=False, trip="overpower")
    assert "tripped (overpower)" in release("--close-tripped", failed="a")
    assert world.fridges["a"].orders == ["on"]


@pytest.mark.parametrize("announces", [True, False])
def test_a_plug_that_goes_off_11_s_after_each_on_fails(world, release, announces):
    world.fridges["a"].on, world.fridges["a"].opens_after_s = False, 11
    world.announces = announces
    errors = release(failed="a")
    assert "a may be off: its relay opened again" in errors
    assert "auto-off timer" in errors
    assert world.fridges["a"].orders == ["on"]


@pytest.mark.parametrize(
    ("announces", "cause"),
    [(True, "as b.plug was switched, so the two are probably interlocked"), (False, "interlock")],
)
def test_of_two_interlocked_relays_the_open_one_fails(world, release, announces, cause):
    a, b = world.fridges.values()
    a.interlocked_with, b.interlocked_with, b.on, world.announces = "b", "a", False, announces
    assert cause in release(failed="a")
    assert (a.on, a.orders, b.orders) == (False, ["on"], ["on"])


def test_a_relay_that_stays_open_gets_a_few_ons_with_growing_pauses(world, release):
    world.fridges["a"].on, world.fridges["a"].ignores_on = False, True
    assert "a may be off: its relay stayed open" in release(failed="a")
    times_s = [time_s for time_s, _ in world.fridges["a"].commands]
    assert [round(time_s - times_s[0]) for time_s in times_s] == [0, 1, 4, 13]


def test_a_plug_that_is_never_read_soon_gets_its_on_and_holds_up_no_other(world, release):
    world.gaps["a.plug"] = "no answer"
    assert "could not be read again: no answer" in release(failed="a")
    ((a_s, _),), ((b_s, _),) = (one.commands for one in world.fridges.values())
    assert b_s < 0.1 < a_s < 7
