"""The sensors on the simulated fridges, and how far each is from the truth."""

import random
from collections.abc import Sequence
from typing import NamedTuple

from coldloop.control.site import plug_of, thermometer_of
from coldloop.devices import Quantity
from coldloop.plant.fridge import Appliance
from coldloop.plant.settings import SensorSettings


class FridgeSensor(NamedTuple):
    """One quantity that a plug or a thermometer measures. Its numbers are in that one's unit."""

    fridge: int
    step: float = 1.0
    offset: float = 0.0
    noise: float = 0.0
    """The standard deviation."""
    change: float = 0.0
    """It reports only a change of this much, or else after `heartbeat_s`."""
    heartbeat_s: float = 0.0


def fridge_sensors(
    fridges: Sequence[Appliance], settings: SensorSettings, rng: random.Random
) -> dict[str, dict[Quantity, FridgeSensor]]:
    """By device and quantity."""
    sensors = {}
    for index, (fridge, place) in enumerate(zip(fridges, thermometer_places(fridges), strict=True)):
        own = fridge.thermometer
        bias_c = rng.uniform(-settings.temperature_bias_c, settings.temperature_bias_c)
        temperature = FridgeSensor(
            fridge=place,
            step=own.step_c or settings.temperature_step_c,
            offset=bias_c if own.offset_c is None else own.offset_c,
            noise=settings.temperature_noise_c,
            change=own.change_c,
            heartbeat_s=own.heartbeat_s,
        )
        sensors[plug_of(fridge.name)] = {Quantity.POWER: FridgeSensor(index, settings.power_step_w)}
        sensors[thermometer_of(fridge.name)] = {
            Quantity.TEMPERATURE: temperature,
            **{Quantity(state): FridgeSensor(place) for state in own.states},
        }
    return sensors


def thermometer_places(fridges: Sequence[Appliance]) -> list[int]:
    """For each fridge, the index of the fridge that its thermometer really is in."""
    places = list(range(len(fridges)))
    unpaired: dict[str, int] = {}
    for index, fridge in enumerate(fridges):
        if fridge.thermometer.swapped:
            if (other := unpaired.pop(fridge.kind_name, None)) is None:
                unpaired[fridge.kind_name] = index
            else:
                places[index], places[other] = other, index
    return places
