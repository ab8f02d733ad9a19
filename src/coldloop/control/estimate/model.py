"""What an OFF-time model owes the controller."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from coldloop.arrays import Floats
from coldloop.control.estimate.history import History
from coldloop.control.estimate.rows import TableRow
from coldloop.settings import Settings


class Forecast(NamedTuple):
    """A fridge's temperature as a straight line, until the model is next told something.

    NaN stands for what the model does not know. With no thermometer, the limits are 0 and 1.
    """

    time_s: float
    temperature_c: float
    """At `time_s`. From there it follows the cooling slope or the warming one."""
    lower_c: float
    upper_c: float
    """The thermostat's limits."""
    on_period_s: float
    off_period_s: float
    """How long the compressor takes from one limit to the other, and the air to warm back."""


class InColumns(NamedTuple):
    """How a bundled model takes steady temperatures with no call of its methods: see `rows`."""

    state: type[TableRow]
    add_temperature: Callable[[Any, float, float], bool]
    """Takes the state, a time and a temperature. If it gives true, `add_door` is called."""
    level_of: Callable[[Any], tuple[float, float]]
    """The first two fields of the state's `Forecast`."""


class OffTimeModel(ABC):
    """Predicts how long one fridge can stay off. That ranks the fridges, and protects none of them.

    The guard goes by its own cautious bound, so a wrong model costs only performance.
    """

    settings_model: ClassVar[type[Settings]] = Settings
    """The model of the config's [model.NAME] table."""

    def __init__(self, settings: Any, history: History) -> None:
        """`history` has this fridge's usual periods and limits, and is kept up to date."""
        self.settings = settings
        self.history = history

    @abstractmethod
    def forecast(self) -> Forecast:
        """Called after each of the other methods."""

    def begin_period(self, time_s: float, running: bool, natural: bool) -> None:
        """The compressor started or stopped at `time_s`, which is about a minute ago.

        `natural` is true if the thermostat did it, and no gap hides when.
        """
        return

    def distrust_period(self) -> None:
        """A shed, a defrost or a gap has touched the present period, so do not learn from it."""
        return

    def add_temperature(self, time_s: float, temperature_c: float) -> None:
        """A plausible reading has come."""
        return

    def add_door(self, time_s: float) -> None:
        """The door was open at this time, or just before."""
        return


def predict_off_time_s(level_c: Floats, upper_c: Floats, warming_c_per_s: Floats) -> Floats:
    """How long each fridge can stay off before it reaches `upper_c`; NaN where that is unknown."""
    off_time_s = upper_c - level_c
    off_time_s /= warming_c_per_s
    return np.maximum(off_time_s, 0.0, out=off_time_s)
