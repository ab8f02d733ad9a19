"""The controller of Vrettos, Ziras and Andersson (2016), doi:10.1109/TPWRS.2016.2630601.

Every fridge runs the same estimate of the whole fleet (`broadcast`), which yields a chance of
switching and a shift of the thermostat; `shift` and `switch` apply them to one fridge. Shares are
of the fleet's number of fridges. Numbers in brackets are the paper's equations.
"""

from typing import Any, NamedTuple

import numpy as np

from coldloop.arrays import Floats
from coldloop.control.laws import ZERO
from coldloop.control.laws.thermostat import cycle_s, hysteresis

SURGE, LOCKED_ON, LOCKED_OFF = range(3)
"""The rows of `Design.profiles` and of `pending`."""

_GIVING_WAY_S = 120.0


class Design(NamedTuple):
    """The fleet's statistics and the controller's tuning. Build it with `design`."""

    step_s: float
    duty: float
    """The share that runs without control."""
    room_c: float
    cold_c: float
    lower_c: float
    upper_c: float
    tau_s: float
    lock_on_s: float
    lock_off_s: float
    profiles: Floats
    """By steps since a switch: the inrush (9), and the shares still locked on and off."""
    gain_per_s: float = 0.5e-4
    """How strongly the fleet's mean temperature is pulled back to its usual value."""
    resets: bool = True
    """Whether the thermostats' limits move at all."""
    follows_duty: bool = True
    """Whether the estimate follows the natural duty cycle as the temperature moves (32)."""
    balances_energy: bool = False
    """Whether the limits follow the fleet's energy balance instead of (24) to (28)."""
    most_shift_c: float = np.inf
    """Not in the paper: the response gives way before the mean temperature moves further."""


class Estimate(NamedTuple):
    """What every fridge believes about the fleet. The defaults are the steady state."""

    switched: float = 0.0
    """The share switched on so far, less the share switched off."""
    shift_c: float = 0.0
    """The mean temperature above nominal (28)."""


class Order(NamedTuple):
    """What each fridge does in one step."""

    start_chance: float
    stop_chance: float
    shift_c: float
    """How far an unlocked fridge moves both its limits (41)."""
    locked_shift_c: float


class Outlook(NamedTuple):
    """The fleet as estimated before a step."""

    duty: float
    """The share running (32)."""
    locked_on: float
    locked_off: float
    steady_locked: float
    """The share that the thermostats alone keep locked (15, 16)."""
    drift: float
    """How far the natural duty cycle has moved with the temperature (31)."""


def design(
    step_s: float,
    *,
    room_c: Any,
    cold_c: Any,
    lower_c: Any,
    upper_c: Any,
    tau_s: Any,
    lock_on_s: Any = 0.0,
    lock_off_s: Any = 0.0,
    surge: Any = 0.0,
    surge_s: Any = 0.0,
) -> Design:
    """The controller's design for a fleet.

    Each keyword is a number, or an array with a value for each fridge. In the paper's Table I the
    mean fridge has a room of 22, limits of 4 and 6, and a time constant of 20,000 s.

    Args:
        step_s: The time between two decisions, in seconds.
        room_c: Where the temperature would settle with the compressor off, in deg C.
        cold_c: Where it would settle with the compressor on, in deg C.
        lower_c: The thermostat's lower limit, in deg C.
        upper_c: The thermostat's upper limit, in deg C.
        tau_s: The thermal time constant, in seconds.
        lock_on_s: The compressor's minimum on time, in seconds. Table I's mean is 60.
        lock_off_s: Its minimum off time, in seconds. Table I's mean is 189.
        surge: The extra power at a start, as a share of the running power. Table I's mean is 0.25.
        surge_s: The time over which that fades, in seconds. Table I's mean is 30.
    """
    longest_s = max(np.max(lock_on_s), np.max(lock_off_s), np.mean(surge_s))
    age_s = np.arange(int(longest_s / step_s) + 2) * step_s
    fading = np.maximum(0, 1 - (age_s + step_s / 2) / max(np.mean(surge_s), 1e-9))
    profiles = [np.mean(surge) * fading, _survival(lock_on_s, age_s), _survival(lock_off_s, age_s)]
    leak_per_s = np.mean(1 / tau_s)
    on_s, off_s = cycle_s(room_c, cold_c, lower_c, upper_c, tau_s)
    return Design(
        step_s=float(step_s),
        duty=float(np.mean(on_s / (on_s + off_s))),
        room_c=float(np.mean(room_c)),
        cold_c=float(np.mean(room_c) - np.mean((room_c - cold_c) / tau_s) / leak_per_s),
        lower_c=float(np.mean(lower_c)),
        upper_c=float(np.mean(upper_c)),
        tau_s=float(1 / leak_per_s),
        lock_on_s=float(np.mean(lock_on_s)),
        lock_off_s=float(np.mean(lock_off_s)),
        profiles=np.array(profiles),
    )


def calibrated(
    fleet: Design, *, power_w: Any, room_c: Any, cold_c: Any, lower_c: Any, upper_c: Any, tau_s: Any
) -> Design:
    """Not in the paper: a design whose limits follow the mixed fleet's energy balance.

    When the fleet is warm its natural duty cycle falls. The paper makes up for that twice, by
    switching (32) and by pulling the limits back (26), which leaves a steady offset; this does it
    once. Its mean fridge is the one that stores and leaks energy as the whole fleet does. Each
    keyword is an array with a value for each fridge.

    Args:
        fleet: The design to start from, made by `design` for the same fridges.
        power_w: The running compressor's power, in watts.
        room_c: Where the temperature would settle with the compressor off, in deg C.
        cold_c: Where it would settle with the compressor on, in deg C.
        lower_c: The thermostat's lower limit, in deg C.
        upper_c: The thermostat's upper limit, in deg C.
        tau_s: The thermal time constant, in seconds.
    """
    weights = power_w * tau_s / (room_c - cold_c)
    leak_per_s = np.sum(weights / tau_s) / np.sum(weights)
    cooling_c_per_s = np.sum(power_w) / np.sum(weights)
    mean_room_c, mean_lower_c, mean_upper_c = (
        float(np.average(value_c, weights=weights / tau_s))
        for value_c in (room_c, lower_c, upper_c)
    )
    return fleet._replace(
        room_c=mean_room_c,
        cold_c=float(mean_room_c - cooling_c_per_s / leak_per_s),
        lower_c=mean_lower_c,
        upper_c=mean_upper_c,
        tau_s=float(1 / leak_per_s),
        gain_per_s=0.0,
        balances_energy=True,
    )


def eagerness(duty: Any, fleet_duty: float) -> Any:
    """Not in the paper: the factor on a fridge's start chance that preserves its own duty cycle.

    With one chance for all, switching to and fro drags every fridge towards the fleet's duty cycle.

    Args:
        duty: The share of the time that this fridge runs without control: a number or an array.
        fleet_duty: The mean of that over the fleet, which is `Design.duty`.
    """
    return duty / (1 - duty) * (1 - fleet_duty) / fleet_duty


def _survival(durations_s: Any, age_s: Any) -> Any:
    """The share of the durations that are longer than each age."""
    ordered = np.sort(np.ravel(durations_s))
    return 1 - np.searchsorted(ordered, age_s, side="right") / len(ordered)


def nothing_pending(fleet: Design) -> Floats:
    """The `pending` array of the design `fleet`, before any fridge has been switched."""
    return np.zeros_like(fleet.profiles)


def broadcast(
    fleet: Design, estimate: Estimate, pending: Floats, request: float, door_duty: float = 0.0
) -> tuple[Order, Estimate]:
    """One step of the estimate: the order for every fridge, and the new estimate.

    Args:
        fleet: The fleet's design.
        estimate: The estimate after the last step. `Estimate()` is the steady state.
        pending: The inrush and the lockouts that past switching leaves for each coming step. It
            starts as `nothing_pending`, and is updated in place.
        request: The wanted change of power, as a share of the fleet's rating: the reserve share
            times the activation (6).
        door_duty: The duty cycle that door openings add (47).
    """
    now = outlook(fleet, estimate, pending, door_duty)
    return act(fleet, estimate, pending, now, to_switch(fleet, estimate, pending, now, request))


def outlook(fleet: Design, estimate: Estimate, pending: Floats, door_duty: float) -> Outlook:
    """The fleet as estimated before a step. The arguments are those of `broadcast`."""
    nominal_duty, period_s = natural_cycle(fleet, 0.0)
    duty = nominal_duty
    if fleet.follows_duty:
        duty, period_s = natural_cycle(fleet, estimate.shift_c)
    return Outlook(
        fleet.duty + duty - nominal_duty + door_duty + estimate.switched,
        fleet.lock_on_s / period_s + pending[LOCKED_ON, 0],  # (19)
        fleet.lock_off_s / period_s + pending[LOCKED_OFF, 0],
        (fleet.lock_on_s + fleet.lock_off_s) / period_s,
        duty - nominal_duty,
    )


def natural_cycle(fleet: Design, shift_c: float) -> tuple[float, float]:
    """The mean fridge's duty cycle, and the length of its cycle in seconds (29 to 31).

    Args:
        fleet: The fleet's design.
        shift_c: How far both of the thermostat's limits are raised, in deg C.
    """
    # Past these bounds the fridge would no longer cycle, and the logarithms have no value.
    shift_c = max(shift_c, 0.99 * (fleet.cold_c - fleet.lower_c))
    shift_c = min(shift_c, 0.99 * (fleet.room_c - fleet.upper_c))
    on_s, off_s = cycle_s(
        fleet.room_c, fleet.cold_c, fleet.lower_c + shift_c, fleet.upper_c + shift_c, fleet.tau_s
    )
    return on_s / (on_s + off_s), on_s + off_s


def to_switch(
    fleet: Design, estimate: Estimate, pending: Floats, now: Outlook, request: float
) -> float:
    """The share of the fleet to switch on, or off if negative (10).

    `now` comes from `outlook`. The other arguments are those of `broadcast`.
    """
    missing: float = request - now.drift - estimate.switched - pending[SURGE, 0]
    if fleet.balances_energy:  # the gain then asks for the power that pulling back costs
        missing += fleet.gain_per_s * estimate.shift_c * fleet.tau_s / (fleet.room_c - fleet.cold_c)
    share = missing / (1 + fleet.profiles[SURGE, 0]) if missing > 0 else missing
    per_c = fleet.tau_s / (fleet.room_c - fleet.cold_c) / max(_GIVING_WAY_S, 2 * fleet.step_s)
    least = (estimate.shift_c - fleet.most_shift_c) * per_c - estimate.switched
    most = (estimate.shift_c + fleet.most_shift_c) * per_c - estimate.switched
    return float(min(max(share, least), most))


def act(
    fleet: Design, estimate: Estimate, pending: Floats, now: Outlook, share: float
) -> tuple[Order, Estimate]:
    """The order that switches `share` of the fleet, and the estimate after it.

    `now` comes from `outlook`, and `share` from `to_switch`. The other arguments are those of
    `broadcast`, and `pending` is updated in place.
    """
    started, stopped = max(share, 0.0), max(-share, 0.0)
    start_chance = started / max(1 - now.duty - now.locked_off, 1e-9)  # (20)
    stop_chance = stopped / max(now.duty - now.locked_on, 1e-9)
    unlocked = max(1 - now.locked_on - now.locked_off, 0.05)

    shift_c = locked_shift_c = 0.0
    cooling_c_per_s = (fleet.room_c - fleet.cold_c) / fleet.tau_s
    if fleet.balances_energy:
        shift_c = locked_shift_c = -cooling_c_per_s * (estimate.switched + share) * fleet.step_s
        unlocked = 1.0
    elif fleet.resets:
        mean_c = (fleet.lower_c + fleet.upper_c) / 2 + estimate.shift_c
        warming_c_per_s = (fleet.room_c - mean_c) / fleet.tau_s
        # (24), with its sum over all history split into a running total and what is still locked.
        reset_c_per_s = (
            -cooling_c_per_s * estimate.switched
            + (cooling_c_per_s - warming_c_per_s) * pending[LOCKED_ON, 0]
            - warming_c_per_s * pending[LOCKED_OFF, 0]
        )
        reset_c_per_s *= (1 - now.steady_locked) / unlocked  # (25)
        shift_c = (reset_c_per_s - fleet.gain_per_s * estimate.shift_c) * fleet.step_s  # (41)

    for row, amount in ((SURGE, started), (LOCKED_ON, started), (LOCKED_OFF, stopped)):
        age(pending[row], fleet.profiles[row], amount)
    return (
        Order(start_chance, stop_chance, shift_c, locked_shift_c),
        Estimate(estimate.switched + share, estimate.shift_c + shift_c * unlocked),
    )


def age(pending: Floats, profile: Floats, amount: float) -> None:
    """Move one row of `pending` on by a step, in place, and add this step's switching to it.

    Args:
        pending: The row, with a value for each coming step.
        profile: The same row of `Design.profiles`.
        amount: The share of the fleet that was switched in this step.
    """
    for ahead in range(len(pending) - 1):
        pending[ahead] = pending[ahead + 1] + amount * profile[ahead + 1]


def shift(order: Order, locked: bool) -> float:
    """How far one fridge moves its limits in this step, in deg C (26, 27).

    Args:
        order: This step's order, from `broadcast`.
        locked: Whether the fridge is within its minimum on or off time.
    """
    return order.locked_shift_c if locked else order.shift_c


def coarse_shift(
    wanted_c: float, astray_c: float, resolution_c: float, bound_c: float, chance: float
) -> float:
    """How far a thermostat that moves only in steps moves its limits, in deg C (42).

    Args:
        wanted_c: The move that `shift` asks for, in deg C.
        astray_c: This fridge's shift so far less the fleet's mean shift, in deg C.
        resolution_c: The size of the thermostat's step, in deg C.
        bound_c: The size past which `astray_c` may not grow (45), in deg C.
        chance: A random number, uniform in [0, 1).
    """
    move_c = resolution_c if wanted_c > ZERO else -resolution_c
    allowed = abs(astray_c + move_c) <= max(bound_c, abs(astray_c))
    return move_c if allowed & (chance * resolution_c < abs(wanted_c)) else ZERO


def switch(
    order: Order,
    running: bool,
    temperature_c: float,
    lower_c: float,
    upper_c: float,
    chance: float,
    eagerness: float = 1.0,
) -> bool:
    """Whether an unlocked compressor runs next.

    Args:
        order: This step's order, from `broadcast`.
        running: Whether the compressor runs now.
        temperature_c: The fridge's temperature, in deg C.
        lower_c: The thermostat's lower limit as shifted, in deg C.
        upper_c: Its upper limit as shifted, in deg C.
        chance: A random number, uniform in [0, 1).
        eagerness: The factor on the chance of starting, from `eagerness`. In the paper it is 1.
    """
    drawn = chance < (order.stop_chance if running else order.start_chance * eagerness)
    return hysteresis(running != drawn, temperature_c, lower_c, upper_c)
