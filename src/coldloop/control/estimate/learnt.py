"""What is kept of a fridge from one run to the next, in the state directory and in records."""

from dataclasses import dataclass, field


@dataclass
class Learnt:
    """The first four fields are the slope model's. Files of format 1 may hold only those."""

    rest_s: float | None = None
    run_s: float | None = None
    lowers_c: list[float] = field(default_factory=list)
    uppers_c: list[float] = field(default_factory=list)

    off_periods_s: list[float] = field(default_factory=list)
    on_periods_s: list[float] = field(default_factory=list)
    """The latest periods that the thermostat began and ended, oldest first."""
    swings: list[tuple[float, float, float] | None] = field(default_factory=list)
    """For the latest cycles: the lower limit, the upper limit and the thermometer's lag. None for
    a cycle in which the temperature did not follow the compressor."""
    defrost_rises_c: list[float] = field(default_factory=list)
    defrost_intervals_s: list[float] = field(default_factory=list)
    has_defrost: bool = False
    defrosts_at_power_up: bool = False
    restart_delay_s: float = 0.0
    """The longest that the compressor has been seen to wait after a restore."""
    has_restarted: bool = False
    """Whether it has been seen to start and cool after a restore, or else to defrost."""
    restart_within_s: float | None = None
    """The soonest that the compressor has been seen to start after a restore."""
    peaks_c: list[float] = field(default_factory=list)
    """The highest reading in each of the latest cycles."""
    shed_warming: tuple[float, float] | None = None
    """How fast sheds have warmed the air above the thermostat, as a share of the slope in an off
    period, and how long off periods then lasted."""
    lone_shed: tuple[float, float, float] | None = None
    """Of a compressor that never stops: the slope, the lag and the length of its last shed."""
