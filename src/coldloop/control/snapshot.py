"""What a policy is shown, and what it answers."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from coldloop.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class _ReadOnly:
    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(False)  # type: ignore[call-arg]  # `write=False` is slower


@dataclass(frozen=True)
class Fridges(_ReadOnly):
    """What the readings say of each fridge, one array entry a fridge. NaN means unknown."""

    names: tuple[str, ...]
    rated_w: Floats
    """The compressor's nameplate power; its usual running power if the site file gives none."""
    restart_delay_s: Floats
    """How long the compressor may wait after power returns, as declared, or as seen."""
    power_w: Floats
    """The last reported power, while it is fresh."""
    running_w: Floats
    """The usual measured power in an on period."""
    running: Flags
    """Whether its compressor runs. A start counts only once it has lasted a minute."""
    running_for_s: Floats
    """How long the compressor has drawn power without a break; 0 while it does not run."""
    temperature_c: Floats
    """The last readings, carried forward along the slope."""
    lower_c: Floats
    upper_c: Floats
    """The thermostat's limits."""
    limit_c: Floats
    """The service limit, which the guard holds."""
    floor_c: Floats
    """The lower service limit, where there is one."""
    warming_c_per_s: Floats
    cooling_c_per_s: Floats
    """Negative."""
    usual_run_s: Floats
    usual_rest_s: Floats
    """The usual lengths of an on period and of an off period."""
    off_time_s: Floats
    """How long it could stay off from now before its thermostat would start it."""
    safe_time_s: Floats
    """How long it can safely go uncooled; with no thermometer, what is left of its allowance."""
    trusted: Flags
    """Whether its readings are fresh and plausible."""
    reckoned: Flags
    """True for a fridge with no thermometer after a shed or a gap, until its thermostat acts."""
    running_above_w: Floats | None = None
    """The power above which its compressor is taken to run."""
    unexplained: tuple[str, ...] = ()
    """Why the model does not explain it, and what would help. It is then not shed. Else empty."""
    shortest_on_s: Floats | float = 0.0
    """How long it must run after a restore: its minimum on time, and until it is seen to cool."""


@dataclass(frozen=True)
class Snapshot(_ReadOnly):
    """The state of the bench, frozen at the start of a control cycle."""

    time_s: float
    active: bool
    """False outside the control phase: a policy then watches, and its decisions are refused."""
    nominal_hz: float
    frequency_hz: float | None
    """None while the meter is stale, frozen or implausible."""
    request_w: float | None
    """The reduction that an operator's signal asks for, if there is a fresh one."""
    fridges: Fridges
    held: Flags
    """Fridges that coldloop has switched off, or is switching off or on again."""
    shed: Flags
    """The held fridges that nobody has yet asked to restore."""
    confirmed_off: Flags
    can_shed: Flags
    """Fridges that the guard would let go off now."""
    can_restore: Flags
    """Shed fridges whose minimum off time is over. Any other waits for it after a restore."""
    spare_s: Floats
    """How long each could be, or stay, shed before the guard would take it back."""
    min_on_s: float
    """How long a compressor runs before it may be shed."""
    min_off_s: float
    """How long a shed lasts at the least."""
    until_restored: bool
    """Whether control ends, and something else regulates, once the frequency is at nominal."""
    most_sheds_per_hour: float = math.inf
    sheds_left: Ints | float = math.inf
    """How many more times the guard would now let each be shed within an hour."""


class Action(StrEnum):
    SHED = "shed"
    RESTORE = "restore"


class Decision(NamedTuple):
    """A wish for one fridge, given by its index in the snapshot's arrays."""

    fridge: int
    action: Action
    reason: str
