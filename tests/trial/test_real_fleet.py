"""Trials of realistic fridges: what the controller is told, and the campaign's judgement."""

from types import SimpleNamespace

import pandas as pd
import pytest

from benchmarks import harm
from coldloop.plant.realistic.fleet import draw_kinds
from coldloop.site.build import build_site
from coldloop.site.notes import site_notes
from coldloop.site.played import Logs
from coldloop.trial.run import run_trial
from tests.trial.support import config


def told(name, overrides):
    settings = config(name, overrides)
    site = build_site(settings, Logs(), arm=False)
    return site, " ".join(site_notes(settings, site, Logs(), arm=False))


def test_true_restart_delays_are_told_only_if_the_config_says_so():
    site, notes = told("syslab", {"lab.fleet.declare_restart_delays": False})
    assert {spec.restart_delay_s for spec in site.fridges} == {900}
    assert "declare no restart delay" in notes
    site, notes = told("syslab", {})
    true_s = [fridge.model.restart_delay_s for fridge in site.lab.fridges]
    assert [spec.restart_delay_s for spec in site.fridges] == true_s
    assert "true restart delay" in notes


def test_of_a_kind_the_controller_is_told_only_what_it_declares():
    declared = {"limit_c": 7, "restart_delay_s": 60, "running_above_w": 40}
    kinds = [
        {"name": "secret", "true_restart_delay_s": 300, "thermometer": {"present": False}},
        {"name": "open", "true_restart_delay_s": 300} | declared,
    ]
    site, _ = told("real-fleet", {"lab.fleet.kind": kinds})
    secret, open_one = site.fridges
    assert (secret.restart_delay_s, secret.thermometer) == (900, None)
    assert {secret.rated_w, secret.thermostat_c, secret.limit_c, secret.running_above_w} == {None}
    assert {key: getattr(open_one, key) for key in declared} == declared
    assert "secret-1.thermometer" not in {device.name for device in site.devices}


@pytest.mark.slow
def test_a_trial_of_a_kind_is_fixed_by_its_seed_and_can_be_simulated_again(tmp_path):
    overrides = {
        "lab.fleet.kind": [{"count": 3, "restart_delay_s": 0, "limit_c": 9}],
        "policy.reserve.schedule": [{"at_s": 0, "share": 0.8}],
        "script.observe_min_s": 14_400,
        "script.observe_max_s": 14_400,
        "script.control_for_s": 1500,
        "script.settle_s": 0,
        "periods.cycle_s": 10,
    }
    settings = config("real-fleet", overrides)
    first, second = (harm.judge(settings, run_trial(settings, tmp_path).run_dir) for _ in range(2))
    assert first == second != []


def judged(kind, *switches_s, read_c=()):
    """The sheds of one fridge that is switched off and on at these times."""
    kind = {"spread": 0, "doors_per_day": 0, "restart_delay_s": 0} | kind
    settings = config("real-fleet", {"lab.fleet.kind": [kind]})
    site = build_site(settings, Logs(), arm=False)
    (fridge,), switches = site.lab.fridges, []
    start_s = 7200
    for number, age_s in enumerate(switches_s):
        fridge.switch(start_s + age_s, on := bool(number % 2))
        switches.append((start_s + age_s, on, fridge.temperature_c(start_s + age_s)))
    run = SimpleNamespace(
        setup=SimpleNamespace(fridges=site.fridges),
        guard=settings.guard,
        series=lambda *_: {"fridge-1.thermometer": pd.Series(dict(read_c), dtype=float)},
    )
    (again,) = draw_kinds(settings.lab.fleet, 1, settings.seed)
    sheds = harm.ShedFridge(again, switches, run).sheds()
    return [shed.unknowable or ("harm" if shed.is_harm else "none") for shed in sheds]


DOOR = {"event": [{"what": "door", "at_s": 7800, "for_s": 200}]}
POWER_UP = {"defrost": {"at_power_up": True, "for_s": 1800}}
TIMED = {"for_s": 900, "heat_share": 0.2}


@pytest.mark.parametrize(
    ("kind", "switches_s", "verdicts"),
    [
        ({}, (0, 300), ["none"]),
        ({}, (0, 7200), ["harm"]),
        (DOOR, (0, 7200), ["harm"]),
        (POWER_UP, (0, 300, 9000, 9300), ["its first defrost at power-up", "harm"]),
        (
            {"true_restart_delay_s": 7200},
            (0, 300, 20_000, 20_300),
            ["its first restart delay, longer than declared", "harm"],
        ),
        ({"true_restart_delay_s": 7200, "restart_delay_s": 7200}, (0, 300), ["harm"]),
        ({"defrost": TIMED | {"first_s": 7300}}, (0, 1200), ["its first timed defrost"]),
        ({"defrost": TIMED | {"first_s": 300, "every_s": 7000}}, (0, 1200), ["harm"]),
        ({"limit_c": 20, "second": {"cabinet": "freezer"}}, (0, 7200), [harm.UNSEEN]),
    ],
)
def test_only_a_hazard_that_could_not_be_known_excuses_a_harm(kind, switches_s, verdicts):
    assert judged(kind, *switches_s) == verdicts


def test_a_door_is_no_excuse_if_the_guard_ignored_a_reading_above_the_limit():
    assert judged(DOOR, 0, 1200, read_c={8300: 9.0}) == ["a door"]
    assert judged(DOOR, 0, 1200, read_c={7900: 9.0}) == ["harm"]
