"""`qualify` as a notebook calls it."""

import numpy as np
import pytest

import coldloop
from coldloop import plugins
from coldloop.fleet.controllers.short import Thermostat


@pytest.mark.slow
def test_a_dict_and_a_class_are_qualified(tmp_path, monkeypatch):
    class Deaf(Thermostat):
        pass

    monkeypatch.setitem(plugins._own_classes, "controllers", {})
    fridge = {"power_w": 80, "room_c": 22, "cold_c": -48, "lower_c": 4, "upper_c": 6, "tau_s": 2e4}
    study = {"devices": np.int64(1000), "fridges": [fridge]}
    result = coldloop.qualify(
        study, "pjm-regulation", controller=Deaf, capacity_w=np.int64(5000), out=tmp_path
    )
    assert (result.passed, result.asked_w, result.fridges) == (False, 5000, 1000)
    assert "under Deaf" in result.notes[0]
    assert ">FAIL, indicative</td>" in result._repr_html_()
