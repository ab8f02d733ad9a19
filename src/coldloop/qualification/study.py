"""A simulated fleet as the unit under test."""

from dataclasses import replace

import numpy as np

from coldloop.errors import InputError
from coldloop.fleet.batch import sample
from coldloop.fleet.config import Study, load_study
from coldloop.fleet.simulation import respond
from coldloop.qualification.rule import Curve, Product, Rule
from coldloop.qualification.signals import ProductSignal
from coldloop.qualification.trace import NOMINAL_HZ, SAMPLE_S, Trace, instants
from coldloop.qualification.unit import ProvidingUnit

_OFFERS = 0.75 ** np.arange(11)
"""As shares of the fleet's mean power, down to 6 %."""
_MOST_WARMING_C = 2.0


def _warming(*traces: Trace) -> Curve:
    """Through all the tests, one after another."""
    each_second = slice(None, None, round(1 / SAMPLE_S))
    parts_c = [one.warming_c[each_second] for one in traces if one.warming_c is not None]
    warming_c = np.concatenate(parts_c)
    time_s = np.arange(len(warming_c), dtype=float)
    return Curve(time_s, lambda c: warming_c, time_s >= 0, x_label="Time through all tests, s")


def _with_warming_limit(product: Product) -> Product:
    rule = Rule(
        "warming",
        "Change of the mean temperature",
        tuple(product.tests),
        _warming,
        low=-_MOST_WARMING_C,
        high=_MOST_WARMING_C,
        unit="deg C",
        indicative="No operator looks at the food, and a study has no guard. This is coldloop's.",
    )
    return replace(product, rules=(*product.rules, rule))


class StudyUnit(ProvidingUnit):
    """The product's line takes the place of the study's own droop, signal and grid."""

    def __init__(self, product: Product, study: Study, declared_w: float | None) -> None:
        fridges = sample(study)
        self._mean_w = float(fridges.mean_power_w().mean()) * study.devices
        if declared_w and declared_w > self._mean_w:
            raise InputError(
                f"capacity: these fridges draw only {self._mean_w:,.0f} W; ask for less, or raise "
                "devices"
            )
        offers_w = [declared_w] if declared_w else (self._mean_w * _OFFERS).tolist()
        super().__init__(_with_warming_limit(product), study.devices, offers_w)
        # With a droop of all the mean power for 1 Hz, a frequency can stand for any request.
        duty = self._mean_w / study.devices / float(fridges.power_w.mean())
        droop = {"reserve.share": min(duty, 1), "reserve.full_hz": 1, "reserve.deadband_hz": 0}
        open_loop = {"signal": {"nominal_hz": NOMINAL_HZ}, "grid": None, "sampled": 0}
        self._study = load_study(study, {**droop, **open_loop})

    def play(self, test: ProductSignal, asked_w: float) -> Trace:
        step_s, time_s = self._study.step_s, instants(0.0, test.duration_s)
        # A change that falls on a decision is seen only at the next: the worst case.
        decisions_s = np.arange(test.duration_s // step_s + 2) * step_s - SAMPLE_S / 100
        share = self.product.called(test, decisions_s.clip(0)) * asked_w / self._mean_w
        frame = respond(self._study, NOMINAL_HZ - share, step_s)
        steps = (time_s / step_s + 1e-6).astype(int)
        power_w = frame["power_w"].to_numpy()[steps]
        baseline_w = frame["baseline_w"].to_numpy()[steps]
        request_w = asked_w * self.product.called(test, time_s)
        mean_c = frame["temperature_c"].to_numpy()[steps]
        frequency_hz, warming_c = test.frequency_hz(time_s), mean_c - mean_c[0]
        return Trace(time_s, frequency_hz, request_w, power_w, baseline_w, warming_c=warming_c)

    def notes(self, asked_w: float) -> list[str]:
        study = self._study
        return [
            f"Simulated: {study.devices:,} fridges under {study.controller.name}, deciding every "
            f"{study.step_s:g} s. The baseline is their expected power.",
            f"They were asked for {asked_w / self._mean_w:.0%} of their mean power.",
        ]
