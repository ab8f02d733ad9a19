"""A real fridge's states, as far as its readings show them."""

import math
from collections.abc import Iterable, Iterator

from coldloop.control.estimate.cycles import CycleDetector, is_running
from coldloop.control.estimate.thermometer import PLAUSIBLE_C
from coldloop.control.estimate.tracker import SLOWEST_REPORT_S
from coldloop.control.site import FridgeSpec
from coldloop.devices import Quantity, Reading
from coldloop.plant.fridge import FridgeState


def states_from_readings(
    spec: FridgeSpec, readings: Iterable[Reading], since_s: float, offs_s: Iterable[float] = ()
) -> Iterator[FridgeState]:
    """A state for each reading. Its temperature is NaN, but at a reading of it and at a cut.

    Args:
        spec: The fridge and its devices.
        readings: Those devices' readings, in order of arrival.
        since_s: The time of the first state that is wanted. Earlier readings lead up to it.
        offs_s: When its plug was told OFF, in order of time.
    """
    states = _with_cuts_dated_back(_as_reported(spec, readings), iter(offs_s))
    return (state for state in states if state.time_s >= since_s)


def _as_reported(spec: FridgeSpec, readings: Iterable[Reading]) -> Iterator[FridgeState]:
    last_c, running, powered = math.nan, False, True
    cycles = CycleDetector(spec.running_above_w)
    restored_s = -math.inf
    for time_s, device, quantity, value, _ in readings:
        if value is None:
            continue
        temperature_c, is_plausible_c = math.nan, PLAUSIBLE_C[0] <= value <= PLAUSIBLE_C[1]
        if quantity == Quantity.RELAY and device == spec.plug:
            if value and not powered:
                restored_s = time_s
            elif powered and not value:
                temperature_c = last_c
            powered = bool(value)
            running = running and powered
        elif quantity == Quantity.POWER and device == spec.power_meter:
            cycles.update(time_s, value, powered)
            running = powered and is_running(value, cycles.threshold_w)
        elif quantity == Quantity.TEMPERATURE and device == spec.thermometer and is_plausible_c:
            temperature_c = last_c = value
        if running:
            restored_s = -math.inf
        held_back = not powered or time_s < restored_s + spec.restart_delay_s
        yield FridgeState(time_s, spec.name, temperature_c, running, powered, held_back)


def _with_cuts_dated_back(
    states: Iterable[FridgeState], offs_s: Iterator[float]
) -> Iterator[FridgeState]:
    """The power's fall may be reported before the relay's opening, and is then the cut.

    It is the thermostat's doing only if the OFF was sent after it.
    """
    since_stop: list[FridgeState] = []
    was_running, off_s = False, -math.inf
    for state in states:
        if since_stop:
            stop_s = since_stop[0].time_s
            is_in_time = state.time_s <= stop_s + SLOWEST_REPORT_S
            if is_in_time and state.powered and not state.running:
                since_stop.append(state)
                continue
            if is_in_time and not state.powered:
                while off_s < stop_s - SLOWEST_REPORT_S:
                    off_s = next(offs_s, math.inf)
                if not stop_s <= off_s <= state.time_s:
                    since_stop = [one._replace(powered=False, held_back=True) for one in since_stop]
            yield from since_stop
            since_stop = []
        if was_running and state.powered and not state.running:
            since_stop = [state]
        else:
            yield state
        was_running = state.running
    yield from since_stop
