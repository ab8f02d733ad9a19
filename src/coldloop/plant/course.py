"""What a fridge's devices would read until its next event, for one fridge or as arrays for all."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from coldloop.arrays import Floats, Ints
from coldloop.devices import Quantity

READABLE = (
    Quantity.POWER,
    Quantity.TEMPERATURE,
    Quantity.COMPRESSOR,
    Quantity.DEFROST,
    Quantity.DOOR,
)
"""What can be read of a fridge. Arrays name a quantity by its place here."""


class Course(NamedTuple):
    """A stretch of time in which nothing switches. NaN stands for a value that is not known.

    The temperature at the thermometer is `steady_c` plus a sum of decaying exponentials.
    """

    start_s: float
    until_s: float
    steady_c: float
    full_power_w: float
    full_power_c: float = 0.0
    power_fall_w_per_k: float = 0.0
    """How much lower the power is for each kelvin below `full_power_c`."""
    running: bool = False
    defrosting: bool = False
    door_open: bool = False
    amplitudes_c: Sequence[float] = ()
    """The exponentials' values at `start_s`."""
    rates_per_s: Sequence[float] = ()

    def temperature_c(self, time_s: float) -> float:
        total_c, age_s = self.steady_c, time_s - self.start_s
        for term, amplitude_c in enumerate(self.amplitudes_c):
            total_c += amplitude_c * math.exp(-self.rates_per_s[term] * age_s)
        return total_c

    def power_w(self, time_s: float) -> float:
        if not self.power_fall_w_per_k:
            return self.full_power_w
        below_c = max(self.full_power_c - self.temperature_c(time_s), 0.0)
        return self.full_power_w - self.power_fall_w_per_k * below_c

    def read(self, quantity: Quantity, time_s: float) -> float:
        """One of the `READABLE` quantities."""
        if quantity is Quantity.POWER:
            return self.power_w(time_s)
        if quantity is Quantity.TEMPERATURE:
            return self.temperature_c(time_s)
        if quantity is Quantity.COMPRESSOR:
            return float(self.running)
        return float(self.defrosting if quantity is Quantity.DEFROST else self.door_open)


class HasCourse(Protocol):
    def course(self, time_s: float) -> Course: ...


_NUMBERS = 6
"""How many fields of a `Course` are single floats. They come first."""
_POWER, _TEMPERATURE = READABLE.index(Quantity.POWER), READABLE.index(Quantity.TEMPERATURE)
_FEWEST_FOR_ARRAYS = 16


class CourseTable:
    """Every fridge's present course. A fridge itself is asked only when its course has run out."""

    def __init__(self, fridges: Sequence[HasCourse]) -> None:
        self._fridges = fridges
        self._courses = [fridge.course(0.0) for fridge in fridges]
        self._terms = max([1, *(len(course.rates_per_s) for course in self._courses)])
        self._rows = np.zeros((len(fridges), _NUMBERS + 2 * self._terms))
        for fridge, course in enumerate(self._courses):
            self._keep(fridge, course)

    def renew(self, fridge: int, time_s: float) -> Course:
        """Ask a fridge for its course, as is needed after it has been switched."""
        course = self._fridges[fridge].course(time_s)
        self._keep(fridge, course)
        return course

    def read(self, fridges: Ints, quantities: Ints, times_s: Floats) -> Floats:
        """One true value for each fridge, quantity and time. The times must not fall."""
        singly: Ints | slice
        if len(fridges) < _FEWEST_FOR_ARRAYS:
            values, singly = np.empty(len(fridges)), slice(None)
        else:
            values, singly = self._read_present_courses(fridges, quantities, times_s)
        courses, found = self._courses, []
        asked = (fridges[singly].tolist(), quantities[singly].tolist(), times_s[singly].tolist())
        for fridge, quantity, time_s in zip(*asked, strict=True):
            course = courses[fridge]
            if time_s >= course.until_s:
                course = self.renew(fridge, time_s)
            found.append(course.read(READABLE[quantity], time_s))
        values[singly] = found
        return values

    def _read_present_courses(
        self, fridges: Ints, quantities: Ints, times_s: Floats
    ) -> tuple[Floats, Ints]:
        """Powers and temperatures, and the places of the values that only a course can give."""
        columns = self._rows.take(fridges, axis=0).T
        start_s, until_s, temperature_c, full_w, full_c, fall_w_per_k = columns[:_NUMBERS]
        before_s = start_s - times_s
        for term in range(_NUMBERS, _NUMBERS + self._terms):
            decay = np.exp(columns[term + self._terms] * before_s)
            temperature_c = temperature_c + columns[term] * decay
        power_w = full_w - fall_w_per_k * np.fmax(full_c - temperature_c, 0.0)
        values = np.where(quantities == _POWER, power_w, temperature_c)
        singly = ((times_s >= until_s) | (quantities > _TEMPERATURE)).nonzero()[0]
        # One fridge after another, so that each is fetched from memory once.
        return values, singly[fridges[singly].argsort(kind="stable")]

    def total_power_w(self, time_s: float) -> float:
        count = len(self._fridges)
        power = np.full(count, _POWER)
        return float(np.nansum(self.read(np.arange(count), power, np.full(count, time_s))))

    def _keep(self, fridge: int, course: Course) -> None:
        self._courses[fridge] = course
        padding = [0.0] * (self._terms - len(course.rates_per_s))
        self._rows[fridge] = [
            *course[:_NUMBERS],
            *course.amplitudes_c,
            *padding,
            *course.rates_per_s,
            *padding,
        ]
