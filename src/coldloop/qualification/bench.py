"""A trial's bench as the unit under test: simulated, emulated or real. Each test is one run."""

import math
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from coldloop.bench.operator import Operator
from coldloop.control.policies.activation import TERMS
from coldloop.control.site import BATTERY
from coldloop.devices import Quantity
from coldloop.errors import ColdloopError, InputError
from coldloop.metrics.trial import TrialResult, alarm_sentences
from coldloop.qualification.recorded import run_trace
from coldloop.qualification.rule import Product
from coldloop.qualification.signals import ProductSignal
from coldloop.qualification.trace import NOMINAL_HZ, SAMPLE_S, Trace, instants
from coldloop.qualification.unit import ProvidingUnit
from coldloop.records.trial import RecordedTrial
from coldloop.site import played
from coldloop.site.build import build_site, real_devices, real_fridges
from coldloop.site.config import PolicySettings, TrialConfig
from coldloop.trial.run import run_trial

_USUAL_RATING_W = 100.0
_USUAL_OFFER = 0.1
"""Of the compressors' ratings: a fifth of the mean power, if they run half of the time."""
_TAIL_S = 15.0
"""The signal outlasts the test, so that the end of control is no part of it."""
_ANSWERS_FREQUENCY = "frequency-reserve"
"""This policy does not look at a request, so it is told the product and the capacity."""


def _unused_script_values(config: TrialConfig) -> list[str]:
    """A note on the values of the config's script that a test replaces, if it has any."""
    unused = config.script.replaced_in(config.script.open_loop(control_for_s=math.inf))
    if not unused:
        return []
    return [f"Each test sets its own script, so these are not used: {', '.join(unused)}."]


def _check_battery(config: TrialConfig, arm: bool) -> None:
    """Refuse a bench on which the policy would not get the battery that it asks for."""
    is_real = any(device.name == BATTERY for device in real_devices(config))
    if config.grid.fridges == "direct":
        raise InputError('the policy uses a battery, and grid.fridges = "direct" has none')
    if real_fridges(config) and not is_real:
        raise InputError("the policy uses a battery; with real fridges, give a real [battery]")
    if is_real and not arm:
        raise InputError("the policy uses the real battery, which moves only with --arm")


def _policy_for(policy: PolicySettings, product: Product, asked_w: float) -> PolicySettings:
    if policy.name != _ANSWERS_FREQUENCY:
        return policy
    table = getattr(policy, policy.name) | {"capacity_w": asked_w}
    if product.name in TERMS:
        table["product"] = product.name
    return policy.model_copy(update={policy.name: table})


class BenchUnit(ProvidingUnit):
    """The policy gets the test's frequency, and a request that follows the product's line."""

    def __init__(
        self,
        product: Product,
        config: TrialConfig,
        declared_w: float | None,
        arm: bool,
        operator: Operator,
    ) -> None:
        if real_fridges(config) and not arm:
            raise InputError("real fridges answer a test only if their plugs may move; add --arm")
        # The signal is open-loop, so the grid's own devices have no part in a test.
        unused = ["meter", "dump_load", "signal"]
        self._uses_battery = config.policy.make(config.seed).battery_support_w() is not None
        if not self._uses_battery:
            unused.append("battery")
        self._config = config = config.model_copy(update=dict.fromkeys(unused))
        if self._uses_battery:
            _check_battery(config, arm)
        self._logs = played.load_logs(
            config.logs.model_copy(update={"frequency": None, "request": None})
        )
        fridges = build_site(config, self._logs, arm).fridges
        rated_w = sum(fridge.rated_w or _USUAL_RATING_W for fridge in fridges)
        if config.policy.name == _ANSWERS_FREQUENCY:
            declared_w = declared_w or getattr(config.policy, _ANSWERS_FREQUENCY).get("capacity_w")
        super().__init__(product, len(fridges), [declared_w or _USUAL_OFFER * rated_w])
        self._arm, self._operator = arm, operator
        self._baseline_note = ""
        self._script_notes = _unused_script_values(config)
        self.out = Path()
        """Where the runs are recorded."""
        self.results: list[TrialResult] = []

    def play(self, test: ProductSignal, asked_w: float) -> Trace:
        config, time_s = self._config, instants(0.0, test.duration_s + _TAIL_S)
        # A policy that acts as the thermostat must first bring the fridges to its own band.
        lead_in_s = getattr(config.policy, config.policy.name).get("lead_in_s", 0.0)
        script = config.script.open_loop(control_for_s=lead_in_s + time_s[-1])
        frequency_hz = test.frequency_hz(time_s)
        request_w = asked_w * self.product.called(test, time_s)
        # A change that falls on a reading is seen only at the next: the worst case.
        played_s = lead_in_s + time_s + SAMPLE_S / 100
        shift_hz = config.grid.nominal_hz - NOMINAL_HZ
        logs = replace(
            self._logs,
            warnings=[*self._logs.warnings, *self._script_notes],
            frequency=played.PlayedSignal(Quantity.FREQUENCY, played_s, frequency_hz + shift_hz),
            request=played.PlayedSignal(Quantity.REQUEST, played_s, request_w),
        )
        policy = _policy_for(config.policy, self.product, asked_w)
        config = config.model_copy(update={"script": script, "policy": policy})
        result = run_trial(
            config, self.out, label=test.name, arm=self._arm, operator=self._operator, logs=logs
        )
        self.results.append(result)
        if result.alarms:
            raise ColdloopError("\n".join([f"{result.run_dir}:", *alarm_sentences([result])]))
        if result.unreleased:
            raise ColdloopError(
                f"{result.run_dir}: NOT released: {', '.join(result.unreleased)}; run "
                "`coldloop release`"
            )
        if result.stopped_by:
            raise ColdloopError(
                f"the {test.name} test was stopped by {result.stopped_by}, and every fridge was "
                f"released; the runs so far are in {self.out}"
            )
        recorded, self._baseline_note = run_trace(RecordedTrial(result.run_dir))
        at = (recorded.time_s.searchsorted(lead_in_s + time_s + 1e-6) - 1).clip(0)
        played_back = recorded.take(at)
        if not np.isfinite(played_back.power_w + played_back.baseline_w).all():
            raise ColdloopError(
                f"{result.run_dir}: the battery's power or the policy's baseline is missing for "
                f"part of the {test.name} test"
            )
        start = recorded.start + timedelta(seconds=lead_in_s)
        return replace(
            played_back, time_s=time_s, frequency_hz=frequency_hz, request_w=request_w, start=start
        )

    def notes(self, asked_w: float) -> list[str]:
        config = self._config
        real = len(real_fridges(config))
        simulated = len(config.fridge) - real + config.simulated_fridges
        return [
            f"{real} real and {simulated} simulated fridges under "
            f"{config.policy.name}. Their power is the sum of reports that come every "
            f"{config.periods.power_s:g} s, so it lags the true one.",
            self._baseline_note,
            *self._script_notes,
            *dict.fromkeys(note for result in self.results for note in result.notes),
        ]
