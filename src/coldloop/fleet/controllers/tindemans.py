"""The Tindemans and Strbac controller, with their cases of model error and dropped steps."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from coldloop.arrays import Floats
from coldloop.control.laws import ONE, ZERO
from coldloop.control.laws import tindemans as law
from coldloop.errors import InputError
from coldloop.fleet import dice
from coldloop.fleet.config import Study
from coldloop.fleet.controller import Columns, Controller
from coldloop.fleet.population import draw
from coldloop.plant.parameters import FridgeParameters
from coldloop.plant.thermal import approach, relax
from coldloop.settings import Settings


class TindemansSettings(Settings):
    width: Annotated[float, Field(gt=0, lt=1)] = 0.9
    """The share of the thermostat's band that the mean temperature may use."""
    model: Literal["known", "common", "random"] = "known"
    """The parameters that each fridge's controller believes: the true ones (`known`), the medians
    of its type (`common`), or a random draw of its type (`random`)."""
    dropped: Annotated[float, Field(ge=0, lt=1)] = 0
    """The chance that a fridge misses a step, which makes its steps vary in length."""


class Tindemans(Controller):
    """Tracks the request exactly in expectation, within each thermostat's limits."""

    settings_model = TindemansSettings

    def __init__(self, settings: TindemansSettings, study: Study, sample: FridgeParameters) -> None:
        super().__init__(settings, study, sample)
        self.prepare = _prepare_or_miss if settings.dropped else _prepare
        self.switch = _switch_or_miss if settings.dropped else _switch

    def orders(self, request: Floats, door_duty: Floats) -> Columns:
        return {
            "reference": 1 + request / self.duty,
            "step_s": self.study.step_s,
            "dropped": self.settings.dropped,
        }

    def memory(
        self, fridges: FridgeParameters, devices: range, rng: np.random.Generator
    ) -> Columns:
        believed = fridges
        if self.settings.model != "known":
            believed = draw(
                self.study.fridges, devices, rng if self.settings.model == "random" else None
            )
            if np.any((believed.room_c <= fridges.upper_c) | (believed.cold_c >= fridges.lower_c)):
                raise InputError(
                    "controller.tindemans.model: with such wide ranges of room_c and cold_c, some "
                    'fridges would believe that they cannot cycle; narrow them or use "known"'
                )
        model = law.model(
            believed.room_c,
            believed.cold_c,
            fridges.lower_c,
            fridges.upper_c,
            believed.tau_s,
            self.settings.width,
        )._asdict()
        for shared in ("lower_c", "upper_c"):
            del model[shared]
        return {
            **{f"model_{name}": values for name, values in model.items()},
            **law.Memory()._asdict(),
            **{f"{side}_{name}": 0.0 for side in ("before", "after") for name in law.Side._fields},
            "model_approach": approach(self.study.step_s, believed.tau_s),
            "missed_s": 0.0,
            "missed_approach": 0.0,
        }


def _prepare(block: Any, i: int, order: Any, bits: Any) -> None:
    _distribute(block, i, order, block.model_approach[i], False)


def _switch(block: Any, i: int, order: Any, bits: Any) -> bool:
    running, block.stop_per_s[i], block.start_per_s[i] = _decide(block, i, order.step_s, bits)
    return running


def _prepare_or_miss(block: Any, i: int, order: Any, bits: Any) -> None:
    share = relax(block.missed_approach[i], ONE, block.model_approach[i])
    misses = _misses(order, bits)
    _distribute(block, i, order, share, misses)
    block.missed_approach[i] = share if misses else ZERO


def _switch_or_miss(block: Any, i: int, order: Any, bits: Any) -> bool:
    elapsed_s, misses = block.missed_s[i] + order.step_s, _misses(order, bits)
    kept = block.running[i] > ZERO, block.stop_per_s[i], block.start_per_s[i]
    decided = _decide(block, i, elapsed_s, bits)
    running, block.stop_per_s[i], block.start_per_s[i] = kept if misses else decided
    block.missed_s[i] = elapsed_s if misses else ZERO
    return running


def _misses(order: Any, bits: Any) -> Any:
    return dice.chance(dice.reroll(bits)) < order.dropped


def _distribute(block: Any, i: int, order: Any, share: float, misses: bool) -> None:
    kept = _memory(block, i)
    z, reference, before, after = law.distribute(_model(block, i), kept, order.reference, share)
    block.z[i], block.reference[i] = (kept.z, kept.reference) if misses else (z, reference)
    block.before_pivot_c[i], block.before_stretch[i], block.before_push[i] = before
    block.after_pivot_c[i], block.after_stretch[i], block.after_push[i] = after


def _decide(block: Any, i: int, elapsed_s: float, bits: Any) -> tuple[bool, float, float]:
    return law.switch(
        _model(block, i),
        _memory(block, i),
        law.Side(block.before_pivot_c[i], block.before_stretch[i], block.before_push[i]),
        law.Side(block.after_pivot_c[i], block.after_stretch[i], block.after_push[i]),
        block.running[i] > ZERO,
        block.temperature_c[i],
        elapsed_s,
        dice.chance(bits),
    )


def _model(block: Any, i: int) -> law.Model:
    return law.Model(
        block.model_room_c[i],
        block.model_cold_c[i],
        block.lower_c[i],
        block.upper_c[i],
        block.model_leak_per_s[i],
        block.model_emptiest[i],
        block.model_fullest[i],
        block.model_per_zeta_warm[i],
        block.model_per_zeta_cold[i],
        block.model_least_warm[i],
        block.model_most_warm[i],
        block.model_least_cold[i],
        block.model_most_cold[i],
    )


def _memory(block: Any, i: int) -> law.Memory:
    return law.Memory(block.z[i], block.reference[i], block.stop_per_s[i], block.start_per_s[i])
