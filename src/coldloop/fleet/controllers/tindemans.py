"""The Tindemans and Strbac controller, with their cases of model error and dropped steps."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from coldloop.control.laws import ONE, ZERO
from coldloop.control.laws import tindemans as law
from coldloop.errors import InputError
from coldloop.fleet import dice
from coldloop.fleet.config import Study
from coldloop.fleet.controller import Columns, Controller
from coldloop.fleet.population import Array, Fridges, draw
from coldloop.plant.thermal import approach, relax
from coldloop.settings import Settings


class TindemansSettings(Settings):
    width: Annotated[float, Field(gt=0, lt=1)] = 0.9
    """The share of the thermostat's band that the mean temperature may use."""
    model: Literal["known", "common", "random"] = "known"
    """What a fridge takes its physics to be: the truth, its type's medians, or another draw."""
    dropped: Annotated[float, Field(ge=0, lt=1)] = 0
    """The chance that a fridge misses a step, which makes its steps vary in length."""


class Tindemans(Controller):
    """Tracks the request exactly in expectation, within each thermostat's limits."""

    settings_model = TindemansSettings

    def __init__(self, settings: TindemansSettings, study: Study, sample: Fridges) -> None:
        super().__init__(settings, study, sample)
        self.switch = _switch_or_miss if settings.dropped else _switch

    def orders(self, request: Array, door_duty: Array) -> Columns:
        return {
            "reference": 1 + request / self.duty,
            "step_s": self.study.step_s,
            "width": self.settings.width,
            "dropped": self.settings.dropped,
        }

    def memory(self, fridges: Fridges, devices: range, rng: np.random.Generator) -> Columns:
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
        for shared in ("lower_c", "upper_c", "width"):
            del model[shared]
        return {
            **{f"model_{name}": values for name, values in model.items()},
            **law.Memory()._asdict(),
            "model_approach": approach(self.study.step_s, believed.tau_s),
            "missed_s": 0.0,
            "missed_approach": 0.0,
        }


def _switch(block: Any, i: int, order: Any, bits: Any) -> bool:
    running, memory = _advance(block, i, order, order.step_s, block.model_approach[i], bits)
    _remember(block, i, memory)
    return running


def _switch_or_miss(block: Any, i: int, order: Any, bits: Any) -> bool:
    elapsed_s = block.missed_s[i] + order.step_s
    share = relax(block.missed_approach[i], ONE, block.model_approach[i])
    was_running, kept = block.running[i] > ZERO, _recall(block, i)
    running, memory = _advance(block, i, order, elapsed_s, share, bits)
    misses = dice.chance(dice.reroll(bits)) < order.dropped
    _remember(block, i, kept if misses else memory)
    block.missed_s[i] = elapsed_s if misses else ZERO
    block.missed_approach[i] = share if misses else ZERO
    return was_running if misses else running


def _advance(
    block: Any, i: int, order: Any, elapsed_s: float, share: float, bits: Any
) -> tuple[bool, law.Memory]:
    model = law.Model(
        block.model_room_c[i],
        block.model_cold_c[i],
        block.lower_c[i],
        block.upper_c[i],
        block.model_leak_per_s[i],
        order.width,
        block.model_zeta_warm[i],
        block.model_zeta_cold[i],
        block.model_least_warm[i],
        block.model_most_warm[i],
        block.model_least_cold[i],
        block.model_most_cold[i],
    )
    return law.advance(
        model,
        _recall(block, i),
        block.running[i] > ZERO,
        block.temperature_c[i],
        order.reference,
        elapsed_s,
        share,
        dice.chance(bits),
    )


def _recall(block: Any, i: int) -> law.Memory:
    return law.Memory(block.z[i], block.reference[i], block.stop_per_s[i], block.start_per_s[i])


def _remember(block: Any, i: int, memory: law.Memory) -> None:
    block.z[i], block.reference[i], block.stop_per_s[i], block.start_per_s[i] = memory
