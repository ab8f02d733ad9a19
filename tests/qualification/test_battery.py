"""A bench whose policy uses the battery."""

from dataclasses import replace

import numpy as np
import pytest

from coldloop import plugins
from coldloop.control import Policy
from coldloop.errors import InputError
from coldloop.qualification import run
from coldloop.qualification.battery import battery_use
from coldloop.qualification.products import PRODUCTS
from coldloop.records.trial import RecordedTrial
from tests.qualification.units import instant, traces, values

pytestmark = pytest.mark.usefixtures("no_plots")

SMALL = {"lab.fleet.count": 12, "periods.power_s": 10, "script.known_share": 0.5}


class BatteryAlone(Policy):
    support_w = 0.0

    def decide(self, snapshot):
        self.support_w = snapshot.request_w or 0.0
        return []

    def battery_support_w(self):
        return self.support_w


@pytest.mark.slow
def test_the_batterys_measured_power_counts_and_is_reported(tmp_path, monkeypatch):
    monkeypatch.setitem(plugins._own_classes, "policies", {})
    result = run.qualify(
        "fast-bench", "nordic-ffr", SMALL, policy=BatteryAlone, capacity_w=50_000, out=tmp_path
    )
    assert values(result)["over-delivery"] == pytest.approx(100, abs=3)
    assert values(result)["speed"] < 60  # it follows with a lag of 1.5 s
    assert result.battery.peak_w == pytest.approx(50_000, rel=0.001)
    assert result.battery.energy_wh == pytest.approx(50_000 * 70 / 3600, rel=0.02)
    assert result.battery.fridges_share_pct < 2
    again = run.qualify(result.report.parent, "nordic-ffr", capacity_w=50_000, out=tmp_path)
    assert again.battery.energy_wh == pytest.approx(result.battery.energy_wh, rel=0.02)


@pytest.mark.slow
def test_the_policy_is_told_the_product_and_the_capacity(tmp_path):
    settings = SMALL | {"policy.frequency-reserve.battery_w": 0, "periods.cycle_s": 2}
    result = run.qualify("fast-bench", "nordic-ffr", settings, capacity_w=150, out=tmp_path)
    (record,) = result.report.parent.glob("*-events")
    told = RecordedTrial(record).meta["config"]["policy"]["frequency-reserve"]
    assert (told["product"], told["capacity_w"]) == ("nordic-ffr", 150)
    assert values(result)["over-delivery"] > 50
    assert (result.battery, values(result)["safety"]) == (None, 0)


def test_what_the_battery_takes_back_is_not_set_against_what_it_gave():
    (trace,) = traces("nordic-ffr", instant)
    swinging_w = np.where(np.arange(len(trace.time_s)) % 2, 200.0, -300.0)
    use = battery_use(PRODUCTS["nordic-ffr"], [replace(trace, battery_w=swinging_w)])
    assert (use.peak_w, use.fridges_share_pct) == (300, pytest.approx(90))


def test_a_battery_that_would_not_move_is_refused(tmp_path, own_port):
    plug = {"address": f"mqtt://127.0.0.1:{own_port}/none", "profile": "tasmota"}
    battery = {"address": f"modbus://127.0.0.1:{own_port}?unit=1", "profile": "plain-register"}
    for settings, arm, message in [
        ({"grid.fridges": "direct"}, False, "has none"),
        ({"fridge": [{"name": "a", "plug": plug}]}, True, "give a real"),
        ({"battery": battery}, False, "only with --arm"),
    ]:
        with pytest.raises(InputError, match=message):
            run.qualify("fast-bench", "nordic-ffr", settings, arm=arm, out=tmp_path)
