"""The Vrettos controller with the safeguards of Ziras, Vrettos and You."""

from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from coldloop.arrays import Floats
from coldloop.control.laws import ZERO, vrettos
from coldloop.control.laws import ziras as law
from coldloop.fleet import shards
from coldloop.fleet.compiled import compiled
from coldloop.fleet.config import PromisedReserve, Study, load_study
from coldloop.fleet.controller import Columns
from coldloop.fleet.controllers.vrettos import (
    ORDER_COLUMNS,
    Vrettos,
    VrettosSettings,
    switch_coarsely,
    switch_finely,
)
from coldloop.fleet.open_loop import plan
from coldloop.fleet.population import FridgeType
from coldloop.fleet.results import fleet_series
from coldloop.fleet.signals import signal_for
from coldloop.plant.parameters import FridgeParameters

_COLUMNS = (*ORDER_COLUMNS, *law.Supervision._fields)


class ZirasSettings(VrettosSettings):
    regression: bool = True
    """Correct the estimate of the locked shares, by a fit to a simulated day."""
    limit: bool = True
    """Ask for no more than the unlocked fridges can give."""
    supervisor: bool = False
    """Lift lockouts when the controllability index falls to `unlock_below`."""
    unlock_below: Annotated[float, Field(ge=0, le=0.5)] = 0.05
    """The supervisor acts when only this share of the fleet is free to switch."""


class Ziras(Vrettos):
    """Watches how many fridges are free to switch, and can act before there are none."""

    settings_model = ZirasSettings
    reported = law.Supervision._fields

    def __init__(self, settings: ZirasSettings, study: Study, sample: FridgeParameters) -> None:
        super().__init__(settings, study, sample)
        regression = np.zeros((2, 4))
        if settings.regression and (sample.lock_on_s.any() or sample.lock_off_s.any()):
            regression = _train(study.fridges, study.reserve.share, max(1.0, study.step_s))
        unlock_below = float(settings.unlock_below) if settings.supervisor else -np.inf
        self.safeguards = law.Safeguards(regression, settings.limit, unlock_below)
        self.released = vrettos.nothing_pending(self.design)
        self.switch = _switch_coarsely if settings.resolution_c else _switch_finely

    def orders(self, request: Floats, door_duty: Floats) -> Columns:
        table = np.empty((len(request), len(_COLUMNS)))
        self.estimate = compiled(_broadcast)(
            self.design,
            self.safeguards,
            self.estimate,
            self.pending,
            self.released,
            request,
            door_duty,
            table,
        )
        return self.named(_COLUMNS, table)


@lru_cache(maxsize=8)
def _train(fridges: tuple[FridgeType, ...], share: float, step_s: float) -> Floats:
    """The regression, fitted to a day of synthetic frequency that no study sees."""
    day = Study(
        fridges=fridges, reserve=PromisedReserve(share=share), step_s=step_s, devices=4096, seed=0
    )
    day = load_study(day, {"controller.name": "ziras", "controller.ziras.regression": False})
    shard, reported = plan(day, signal_for(day))
    actual = fleet_series(day, shards.run(shard, None, None))
    return law.fit_regression(
        np.column_stack([reported["estimated_on"], reported["estimated_off"]])[1:],
        reported["estimated_duty"][1:],
        actual[["locked_on", "locked_off"]].to_numpy()[:-1],
    )


def _broadcast(
    design: vrettos.Design,
    safeguards: law.Safeguards,
    estimate: vrettos.Estimate,
    pending: Floats,
    released: Floats,
    request: Floats,
    door_duty: Floats,
    table: Floats,
) -> vrettos.Estimate:
    for step in range(len(request)):
        before_c = estimate.shift_c
        order, supervision, estimate = law.broadcast(
            design, safeguards, estimate, pending, released, request[step], door_duty[step]
        )
        for column, value in enumerate((*order[:], before_c, *supervision[:])):
            table[step, column] = value
    return estimate


def _switch_finely(block: Any, i: int, order: Any, bits: Any) -> bool:
    _unlock(block, i, order)
    return switch_finely(block, i, order, bits)


def _switch_coarsely(block: Any, i: int, order: Any, bits: Any) -> bool:
    _unlock(block, i, order)
    return switch_coarsely(block, i, order, bits)


def _unlock(block: Any, i: int, order: Any) -> None:
    held_s, if_on, if_off = block.held_s[i], order.unlock_on, order.unlock_off
    released = if_on if block.running[i] > ZERO else if_off
    block.held_s[i] = ZERO if released > ZERO else held_s
