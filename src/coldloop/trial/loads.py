"""The set-points of a trial's battery and dump load."""

import math
from collections.abc import Collection

import numpy as np

from coldloop.control.controller import Phase, TrialController
from coldloop.control.emulation import SUPPORT_GAUGE, LoadEmulation
from coldloop.control.site import BATTERY
from coldloop.devices import Role
from coldloop.metrics.events import COLLAPSE_GAUGE, RATE_GAUGE
from coldloop.site.build import Site
from coldloop.site.config import TrialConfig
from coldloop.trial.dispatch import Dispatcher
from coldloop.trial.script import Script


class Loads:
    """The battery draws what the fridges report, and the dump load follows the script.

    A policy may ask the battery for support, and it then draws that much less.
    """

    def __init__(
        self, config: TrialConfig, site: Site, controller: TrialController, script: Script
    ) -> None:
        self.names = [device.name for device in site.devices if device.role is Role.LOAD]
        self._config, self._lab = config, site.lab
        self._controller, self._script = controller, script
        self._listed = {device.name for device in (*site.real, *site.models)}
        self._emulation = LoadEmulation(config.grid.battery_w)
        self._is_supporting = controller.policy.battery_support_w() is not None
        self._has_told_collapse = False

    def drive(
        self, time_s: float, dispatcher: Dispatcher, linked: Collection[str]
    ) -> dict[str, float]:
        """Send this cycle's set-points to the loads that are `linked`, and give the gauges."""
        config, lab = self._config, self._lab
        reported_w = self._controller.observer.reported_w
        reported_w = np.where(np.isnan(reported_w), 0.0, reported_w)
        gauges = {"fridges_w": float(reported_w.sum())}
        if config.fridge:
            lab.real_fridges_w = float(reported_w[: len(config.fridge)].sum())
        if not config.meter:
            self._add_truth(gauges)
        for load in self.names:
            if load not in linked:
                continue
            if load == BATTERY:
                power_w = self._battery_w(gauges)
            else:
                power_w = self._script.dump_load_w(time_s)
            gauges[f"{load}_set_point_w"] = power_w
            dispatcher.set_power(load, power_w)
            if load in self._listed and load in dispatcher.confirmed_w:
                # The meter may be simulated, and must then feel this load.
                lab.set_power(load, dispatcher.confirmed_w[load])
        return gauges

    def _add_truth(self, gauges: dict[str, float]) -> None:
        """What a simulated grid did too quickly for its meter to show. Each is given once."""
        grid = self._lab.island
        if grid.step_rate_hz_per_s is not None:
            gauges[RATE_GAUGE], grid.step_rate_hz_per_s = grid.step_rate_hz_per_s, None
        if grid.has_collapsed and not self._has_told_collapse:
            gauges[COLLAPSE_GAUGE], self._has_told_collapse = 1.0, True

    def _battery_w(self, gauges: dict[str, float]) -> float:
        """The battery's set-point. Its parts are added to `gauges`."""
        config, in_control = self._config, self._script.phase is Phase.CONTROL
        if self._is_supporting and not config.script.island:
            # The fridges are on the same mains as the battery, which would count them twice.
            power_w = config.grid.battery_w
        else:
            power_w = self._emulation.set_point_w(gauges["fridges_w"], balancing=not in_control)
            gauges["base_load_w"] = self._emulation.base_w
        if self._is_supporting:
            support_w = (self._controller.policy.battery_support_w() or 0.0) if in_control else 0.0
            if not math.isfinite(support_w):
                raise ValueError(f"the policy asked the battery for {support_w} W")
            gauges[SUPPORT_GAUGE] = support_w
            power_w -= support_w
        return min(max(power_w, 0.0), config.grid.battery_max_w)
