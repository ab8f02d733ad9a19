"""The Vrettos, Ziras and Andersson controller, its two benchmarks, and a calibrated variant."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from coldloop.arrays import Floats
from coldloop.control.laws import ZERO
from coldloop.control.laws import vrettos as law
from coldloop.fleet import dice
from coldloop.fleet.compiled import compiled
from coldloop.fleet.config import Study
from coldloop.fleet.controller import Columns, Controller
from coldloop.plant.parameters import FridgeParameters
from coldloop.settings import NonNegative, Positive, Settings

ORDER_COLUMNS = (*law.Order._fields, "estimated_shift_c")


class ThermostatSettings(Settings):
    resolution_c: NonNegative = 0
    """The smallest move of a thermostat's limits; 0 for any."""
    bound_c: Positive = 100
    """With `resolution_c`, how far a fridge's limits may stray from the fleet's mean shift."""


class VrettosSettings(ThermostatSettings):
    gain_per_s: Annotated[float, Field(ge=0, le=0.01)] = 0.5e-4
    """How strongly the fleet's mean temperature is pulled back to its usual value."""


class CalibratedSettings(ThermostatSettings):
    gain_per_s: Annotated[float, Field(ge=0, le=0.01)] = 0.7e-5
    """How strongly the mean temperature is pulled back, at the cost of tracking. The default is
    tuned, not derived."""
    most_shift_c: Positive = 2
    """The response is cut back before the thermostats' limits move further than this."""


class Vrettos(Controller):
    """Switches at random, allowing for inrush and lockouts, and moves the thermostats' limits."""

    settings_model: ClassVar[type[Settings]] = VrettosSettings

    def __init__(self, settings: Any, study: Study, sample: FridgeParameters) -> None:
        super().__init__(settings, study, sample)
        self.design = self.design_for(sample)
        self.estimate, self.pending = law.Estimate(), law.nothing_pending(self.design)
        self.switch = switch_coarsely if settings.resolution_c else switch_finely

    def design_for(self, sample: FridgeParameters) -> law.Design:
        return _full_design(self.study, sample)._replace(gain_per_s=self.settings.gain_per_s)

    def orders(self, request: Floats, door_duty: Floats) -> Columns:
        table = np.empty((len(request), len(ORDER_COLUMNS)))
        self.estimate = compiled(_broadcast)(
            self.design, self.estimate, self.pending, request, door_duty, table
        )
        return self.named(ORDER_COLUMNS, table)

    def named(self, names: tuple[str, ...], table: Floats) -> Columns:
        thermostat = {"resolution_c": self.settings.resolution_c, "bound_c": self.settings.bound_c}
        return dict(zip(names, table.T, strict=True)) | thermostat

    def memory(
        self, fridges: FridgeParameters, devices: range, rng: np.random.Generator
    ) -> Columns:
        return {"shift_c": 0.0, "eagerness": 1.0}


class Simple1(Vrettos):
    """Knows nothing of inrush or lockouts, and has no corrective temperature control."""

    settings_model = ThermostatSettings

    def design_for(self, sample: FridgeParameters) -> law.Design:
        design = law.design(self.study.step_s, **_thermal(sample))
        return design._replace(gain_per_s=0.0, follows_duty=False)


class Simple2(Simple1):
    """As `Simple1`, and never moves the thermostats' limits."""

    def design_for(self, sample: FridgeParameters) -> law.Design:
        return super().design_for(sample)._replace(resets=False)


class Calibrated(Vrettos):
    """Moves the limits as the energy balance demands, and lets each fridge keep its duty cycle."""

    settings_model = CalibratedSettings

    def design_for(self, sample: FridgeParameters) -> law.Design:
        design = _full_design(self.study, sample)
        return law.calibrated(design, power_w=sample.power_w, **_thermal(sample))._replace(
            gain_per_s=self.settings.gain_per_s, most_shift_c=self.settings.most_shift_c
        )

    def memory(
        self, fridges: FridgeParameters, devices: range, rng: np.random.Generator
    ) -> Columns:
        on_s, off_s = fridges.cycle_s()
        eagerness = law.eagerness(on_s / (on_s + off_s), self.design.duty)
        return {"shift_c": 0.0, "eagerness": eagerness}


def _thermal(sample: FridgeParameters) -> dict[str, Floats]:
    keys = ("room_c", "cold_c", "lower_c", "upper_c", "tau_s")
    return {key: getattr(sample, key) for key in keys}


def _full_design(study: Study, sample: FridgeParameters) -> law.Design:
    return law.design(
        study.step_s,
        **_thermal(sample),
        lock_on_s=sample.lock_on_s,
        lock_off_s=sample.lock_off_s,
        surge=sample.surge,
        surge_s=sample.surge_s,
    )


def _broadcast(
    design: law.Design,
    estimate: law.Estimate,
    pending: Floats,
    request: Floats,
    door_duty: Floats,
    table: Floats,
) -> law.Estimate:
    for step in range(len(request)):
        before_c = estimate.shift_c
        order, estimate = law.broadcast(design, estimate, pending, request[step], door_duty[step])
        for column, value in enumerate((*order[:], before_c)):
            table[step, column] = value
    return estimate


def switch_finely(block: Any, i: int, order: Any, bits: Any) -> bool:
    return _shifted(block, i, order, law.shift(_order(order), block.held_s[i] > ZERO), bits)


def switch_coarsely(block: Any, i: int, order: Any, bits: Any) -> bool:
    move_c = law.coarse_shift(
        law.shift(_order(order), block.held_s[i] > ZERO),
        block.shift_c[i] - order.estimated_shift_c,
        order.resolution_c,
        order.bound_c,
        dice.chance(dice.reroll(bits)),
    )
    return _shifted(block, i, order, move_c, bits)


def _shifted(block: Any, i: int, order: Any, move_c: float, bits: Any) -> bool:
    shift_c = block.shift_c[i] + move_c
    block.shift_c[i] = shift_c
    return law.switch(
        _order(order),
        block.running[i] > ZERO,
        block.temperature_c[i] - shift_c,
        block.lower_c[i],
        block.upper_c[i],
        dice.chance(bits),
        block.eagerness[i],
    )


def _order(order: Any) -> law.Order:
    return law.Order(order.start_chance, order.stop_chance, order.shift_c, order.locked_shift_c)
