"""Sweeps of dicts and of the user's own classes."""

import numpy as np
import pytest

import coldloop
from coldloop import plugins
from coldloop.sweeps.cases import plan
from coldloop.sweeps.config import load_sweep

FRIDGE = {"power_w": 80, "room_c": 22, "cold_c": -48, "lower_c": 4, "upper_c": 6, "tau_s": 20_000}
STUDY = {"devices": 50, "hours": 0.1, "fridges": [FRIDGE]}
POLICY = """
from coldloop.control import Policy

def complain():
    pass

class Idle(Policy):
    def decide(self, snapshot):
        complain()
        return ()
"""
CONTROLLER = """
from coldloop.fleet.controller import Controller

class Off(Controller):
    switch = staticmethod(lambda block, i, order, bits: False)

    def orders(self, request, door_duty):
        return {"unused": 0.0}
"""


@pytest.fixture(autouse=True)
def no_own_classes(monkeypatch):
    for group in ("controllers", "policies"):
        monkeypatch.setitem(plugins._own_classes, group, {})


def from_cell(text, name):
    variables = {"__name__": "__main__"}
    exec(compile(text, "<cell>", "exec"), variables)
    return variables[name]


@pytest.mark.parametrize(
    ("config", "overrides"),
    [
        ({"base": STUDY, "vary": {"devices": np.array([10, 20])}}, {}),
        (STUDY, {"vary.devices": range(10, 30, 10)}),
        ({"base": "syslab"}, {"base": STUDY, "vary": {"devices": [np.int64(10), 20]}}),
    ],
)
def test_a_sweep_and_its_base_may_be_dicts(config, overrides):
    cases = plan(load_sweep(config, overrides), None)
    assert [(case.config.devices, case.config.hours) for case in cases] == [(10, 0.1), (20, 0.1)]


@pytest.mark.slow
def test_a_kept_case_is_used_only_while_its_class_is_unchanged(
    small_trial, tmp_path, in_the_shared_process
):
    def swept(text):
        policy = from_cell(text, "Idle")
        table = coldloop.sweep("syslab", small_trial, policy=policy, out=tmp_path, workers=1)
        return table.iloc[0]

    assert swept(POLICY)[["status", "steps"]].tolist() == ["done", 0]
    assert swept(POLICY)["status"] == "kept"
    assert swept(POLICY.replace("pass", "raise ValueError('edited')"))["status"] == "failed"


@pytest.mark.slow
def test_a_controller_from_a_file_reaches_the_workers(cli, tmp_path, in_the_shared_process):
    (tmp_path / "off.py").write_text(CONTROLLER)
    words = ["sweep", "tindemans", "--set", "devices=50", "--set", "hours=0.5", "--workers", 1]
    words += ["--controller", "off.py:Off", "--controller", "thermostat", "--json"]
    off, plain = cli(*words).json["cases"]
    assert (off["controller"], off["starts_per_day"]) == ("Off", 0)
    assert plain["starts_per_day"] > 0


def test_a_class_inside_static_is_part_of_the_key():
    def key(text):
        changes = {"controller.name": "static", "controller.static.law": from_cell(text, "Off")}
        (case,) = plan(load_sweep(STUDY, changes), None)
        return case.key

    assert key(CONTROLLER) == key(CONTROLLER) != key(CONTROLLER.replace("False", "True"))
