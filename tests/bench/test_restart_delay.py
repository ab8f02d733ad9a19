"""`check --arm` measures how long a compressor waits after its power returns."""

import signal

import pytest

from coldloop.bench.state import KeptState
from coldloop.control.safety.restarts import WhichTests, needs_test, restart_delay_s
from coldloop.settings import load_config
from coldloop.site.build import build_site
from coldloop.site.config import TrialConfig
from coldloop.site.played import Logs
from tests.bench.support import fridge

POWER_PERIOD_S = 10


def declaring(delay_s):
    return fridge("a").replace("restart_delay_s = 0", f"restart_delay_s = {delay_s}")


@pytest.mark.parametrize(
    ("true_s", "declared_s", "warns"), [(0, 0, False), (300, 60, True), (300, 300, False)]
)
def test_the_delay_is_measured_with_one_off(world, site, check, true_s, declared_s, warns):
    world.fridges["a"].restart_delay_s = true_s
    plug = check(site(declaring(declared_s)), "--arm")["a.plug"]
    assert true_s <= plug["restart_delay_s"] <= true_s + POWER_PERIOD_S
    assert ["raise that to" in text for text in plug["warnings"]] == [True] * warns
    assert world.fridges["a"].orders == ["off", "on"]


def test_the_wait_for_a_compressor_that_does_not_start_is_bounded(world, site, check):
    world.fridges["a"].restart_delay_s = 86400
    plug = check(site(declaring(60)), "--arm")["a.plug"]
    assert plug["restart_delay_s"] is None
    assert "restart_delay_s of 60 is too short" in plug["warnings"][0]
    assert 900 <= world.time_s - world.fridges["a"].returned_s <= 1020


def test_ctrl_c_ends_the_wait_and_keeps_the_proof(world, site, check):
    def interrupt(name, time_s):
        if world.fridges["a"].orders == ["off", "on"] and time_s > 400:
            signal.raise_signal(signal.SIGINT)

    world.before_report, world.fridges["a"].restart_delay_s = interrupt, 600
    plug = check(site(declaring(600)), "--arm")["a.plug"]
    assert (plug["cut"], plug["restart_delay_s"]) == ("proven", None)
    assert "not measured" in plug["warnings"][0]
    assert "too short" not in plug["warnings"][0]


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"runs_until_s": 0}, "a compressor that is running"),
        ({"after_restart_w": 220}, "defrost heater"),
    ],
)
def test_it_says_why_the_delay_was_not_measured(world, site, check, change, why):
    vars(world.fridges["a"]).update(change)
    plug = check(site(fridge("a")), "--arm")["a.plug"]
    assert plug["restart_delay_s"] is None
    assert "not measured" in plug["warnings"][-1]
    assert why in plug["warnings"][-1]


def test_a_warm_freezer_is_not_switched_off_under_a_shared_limit(world, site, check):
    world.fridges["a"].temperature_c = -10
    freezer = fridge("a", thermometer=True) + "thermostat_c = [-22, -18]\n"
    found = check(site("guard.limit_c = 8\n", freezer), "--arm", status=1)
    assert "the limit is -15 °C" in found["a.plug"]["problems"][0]


def test_a_measured_delay_is_kept_for_the_next_run(world, site, check):
    world.fridges["a"].restart_delay_s = 132
    path = site(fridge("a").replace("restart_delay_s = 0", ""))
    check(path, "--arm")
    config = load_config(TrialConfig, path)
    (spec,) = build_site(config, Logs(), arm=True).fridges
    learnt = KeptState(config.fridge).models()["a"]
    assert 132 <= restart_delay_s(spec, learnt) <= 132 + POWER_PERIOD_S
    assert not needs_test(spec, learnt, WhichTests.NEEDED)
