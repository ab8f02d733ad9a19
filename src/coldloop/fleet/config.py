"""A fleet study: the fridges, their controller, what they follow and the grid they are on."""

from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from coldloop import plugins
from coldloop.errors import InputError
from coldloop.fleet.own_code import with_names
from coldloop.fleet.population import FridgeType
from coldloop.grids.choice import GridChoice
from coldloop.grids.event import BusName
from coldloop.grids.two_area import TICK_S, TwoAreaSettings
from coldloop.logs import LogSettings
from coldloop.settings import (
    Config,
    ConfigSource,
    NonNegative,
    PluginChoice,
    Positive,
    Settings,
    Share,
    apply_overrides,
    check,
    config_kind,
    load_config,
)

MAX_STEPS = 5_000_000

# Read from figure 15 of Vrettos et al. by Tindemans and Strbac, doi:10.5281/zenodo.4114089.
_HOURLY_OPENINGS = (
    *(0.0325, 0.0135, 0.0055, 0.0045, 0.0025, 0.0035, 0.0035, 0.0385),
    *(0.0575, 0.0295, 0.0315, 0.0345, 0.0385, 0.0315, 0.0755, 0.0785),
    *(0.0285, 0.0285, 0.0375, 0.0825, 0.1405, 0.0825, 0.0715, 0.0475),
)


class ControllerSettings(PluginChoice):
    """The controller in charge. Each controller's own settings go in a table of its name."""

    group = "controllers"
    key = "controller"

    name: str = "vrettos"
    """An installed controller, or a class of your own that is given with `--controller`."""


class SignalSettings(LogSettings):
    """What the fleet follows: the log at `path`, or else synthetic frequency or a test pattern."""

    kind: Literal["frequency", "reference"] = "frequency"
    """A frequency, which the reserve's droop turns into a request; or a reference, which is the
    wanted power as a multiple of the usual."""
    std_hz: Annotated[float, Field(ge=0, le=1)] = 0.02
    """The synthetic frequency's standard deviation."""
    bias_hz: Annotated[float, Field(ge=-5, le=5)] = 0
    """Added to the synthetic frequency for the first `bias_hours`."""
    bias_hours: NonNegative = 15
    """How long the bias lasts, from the start."""


class PromisedReserve(Settings):
    """The reserve that the fleet promises, and how it responds to the frequency."""

    share: Annotated[float, Field(gt=0, le=1)] = 0.15
    """The reserve as a share of the fleet's rated power. Keep it below the duty cycle."""
    full_hz: Positive = 0.2
    """The deviation that calls all of the reserve."""
    deadband_hz: NonNegative = 0
    """A deviation up to this size calls no reserve."""
    ramp_s: NonNegative = 0
    """The time constant of the lag with which the fleet takes up a request. It has no effect
    unless it is longer than `step_s`. The target has no such lag."""
    direct_share: Share = 0
    """The share of a request that bypasses the lag of `ramp_s`, and is passed on at once."""
    delay_s: Annotated[float, Field(ge=0, le=3600)] = 0
    """How late the fridges learn of the signal. The target is not late."""


class Doors(Settings):
    """Door openings, at random times at a rate that follows the hour of the day."""

    openings_per_day: Annotated[float, Field(ge=0, le=1000)] = 0
    """How often each fridge's door opens. A study with a `[grid]` cannot have door openings."""
    open_s: Annotated[float, Field(gt=0, le=3600)] = 20
    """How long a door stays open."""
    leak_factor: Annotated[float, Field(ge=1, le=1000)] = 25
    """How many times faster heat leaks in through an open door."""
    hourly: Annotated[tuple[NonNegative, ...], Field(min_length=24, max_length=24)] = (
        _HOURLY_OPENINGS
    )
    """The relative rate in each hour of the day. A study starts at midnight. The default is from
    figure 15 of Vrettos, Ziras and Andersson (2016)."""

    @field_validator("hourly")
    @classmethod
    def _not_all_zero(cls, hourly: tuple[float, ...]) -> tuple[float, ...]:
        if not any(hourly):
            raise ValueError("give at least one hour a rate above 0")
        return hourly


class ReserveAreas(TwoAreaSettings):
    """Two areas whose frequency answers to the fleet. Each has a fleet of `devices`, scaled up.

    A pair is `[area 1, area 2]`, and one number serves both. Defaults that are not marked as
    fitted or assumed are those of Ziras, Vrettos and You (2018).
    """

    measurement_s: Annotated[float, Field(ge=TICK_S, le=10)] = 0.1
    """The time over which a fridge averages the frequency (FMT in the paper).

    The fridge acts one `step_s` later, which is the paper's processing and response time (PRT).
    """
    other_step_s: Annotated[float, Field(ge=TICK_S, le=60)] | None = None
    """The step of the second area's fleet, if it differs from `step_s`."""
    loss_w: float = 3e9
    """The generation that is suddenly lost."""
    loss_at_s: NonNegative = 300
    """When it is lost."""
    loss_area: Literal[1, 2] = 2
    """Where it is lost."""


class FleetAtBus(Settings):
    """A separate fleet of `devices` fridges, which sees the frequency at its own bus."""

    bus: BusName = "1"
    """Where it is connected."""
    fridges: Annotated[float, Field(ge=1, le=10**10)] | None = None
    """How many fridges it stands for. Left out, it is not scaled."""


class StudyGrid(GridChoice):
    """A grid by its `name`, with fleets at chosen buses, in place of the two areas' keys."""

    key = "grid"

    measurement_s: Annotated[float, Field(ge=TICK_S, le=10)] = 0.1
    """The time over which a fridge averages frequency. It acts one step later."""
    fleet: Annotated[tuple[FleetAtBus, ...], Field(min_length=1, max_length=100)] = Field(
        default=({},), validate_default=True
    )

    @field_validator("fleet")
    @classmethod
    def _one_at_a_bus(cls, fleets: tuple[FleetAtBus, ...]) -> tuple[FleetAtBus, ...]:
        for bus, times in Counter(fleet.bus for fleet in fleets).items():
            if times > 1:
                raise ValueError(f"{times} fleets are at the bus {bus!r}; make them one")
        return fleets


class Study(Config):
    """One simulated fleet."""

    kind: Literal["study"] = "study"
    """The kind of config. `coldloop simulate` takes a study."""
    devices: Annotated[int, Field(ge=1, le=10**9)] = 10_000
    """How many fridges. With a grid, up to 2 million in each area."""
    hours: Annotated[float, Field(gt=0, le=24 * 366)] | None = None
    """How long to simulate. Left out, it is the whole of a log, a day of synthetic frequency, the
    5 h test pattern, or ten minutes with a grid. A study takes up to 5 million steps, and with a
    grid lasts up to 13.8 h."""
    step_s: Annotated[float, Field(ge=TICK_S, le=600)] = 1
    """The time between two decisions of a fridge."""
    precision: Literal["single", "double"] = "single"
    """The floating-point precision of the fridges' state."""
    sampled: Annotated[int, Field(ge=0, le=16)] = 3
    """How many fridges have their temperature and state kept for every step."""
    fridges: Annotated[tuple[FridgeType, ...], Field(min_length=1, max_length=1000)]
    """Give one type, or up to 1,000 for a mixed fleet."""
    controller: ControllerSettings = Field(default={}, validate_default=True)
    signal: SignalSettings = Field(default_factory=SignalSettings)
    reserve: PromisedReserve = Field(default_factory=PromisedReserve)
    doors: Doors = Field(default_factory=Doors)
    grid: ReserveAreas | StudyGrid | None = None
    """With a grid, the frequency responds to the fleet. If the grid has no `name`, the synthetic
    signal sets the random swings of its load."""

    @field_validator("grid", mode="before")
    @classmethod
    def _by_its_name(cls, table: Any, info: ValidationInfo) -> Any:
        """Choosing the form here keeps the other form's complaints out of the error."""
        if table is None or isinstance(table, ReserveAreas | StudyGrid):
            return table
        if isinstance(table, str) or (isinstance(table, dict) and "name" in table):
            return StudyGrid.model_validate(table, context=info.context)
        return ReserveAreas.model_validate(table, context=info.context)

    @field_validator("grid")
    @classmethod
    def _makes_its_own_frequency(cls, grid: Any, info: ValidationInfo) -> Any:
        if grid is None:
            return None
        signal, doors = info.data.get("signal"), info.data.get("doors")
        if signal and (signal.path or signal.kind != "frequency"):
            raise ValueError("a grid makes its own frequency: drop [grid], or the log or reference")
        if doors and doors.openings_per_day:
            raise ValueError("door openings are simulated without a grid only: drop one of them")
        if isinstance(grid, StudyGrid):  # its step is known only once it is built
            return grid
        for step_s in (info.data.get("step_s", 1), grid.other_step_s or 1):
            if abs(step_s / TICK_S - round(step_s / TICK_S)) > 1e-6:
                raise ValueError(
                    f"with a grid, a step must be a multiple of {TICK_S} s, and {step_s:g} s is not"
                )
        return grid

    @property
    def real(self) -> type[np.floating]:
        return np.float32 if self.precision == "single" else np.float64


def load_study(
    config: Study | ConfigSource,
    overrides: Mapping[str, Any] = {},
    controller: str | type | None = None,
) -> Study:
    """A study from a name, a path, a dict or another study, with dotted keys replaced.

    `controller`, a name or a class, replaces the study's own.
    """
    # The class is named first, because the config may hold a table of its settings.
    name = None if controller is None else plugins.name_of("controllers", controller)
    overrides = checked_overrides(overrides)
    if not isinstance(config, Study):
        study = load_config(Study, with_names(config), overrides)
    elif overrides:
        table = config.model_dump(mode="json", exclude_none=True)
        apply_overrides(table, overrides)
        study = check(Study, table, "study")
    else:
        study = config
    return study if name is None else load_study(study, {"controller.name": name})


def checked_overrides(overrides: object) -> dict[str, Any]:
    """The overrides with names for their classes. Anything else in their place is refused."""
    if overrides is None:
        return {}
    if not isinstance(overrides, Mapping) or not all(isinstance(key, str) for key in overrides):
        raise InputError(
            'overrides: give a dict of dotted keys, such as {"devices": 100}; found a '
            f"{type(overrides).__name__}. Give a controller or a signal by its keyword"
        )
    return {key: with_names(value) for key, value in overrides.items()}


def kind_of(config: ConfigSource) -> str:
    """As `config_kind`, but a dict with no `kind` is known by the key that its kind requires."""
    if isinstance(config, Mapping) and "kind" not in config:
        if "base" in config:
            return "sweep"
        if "fridges" in config:
            return "study"
    return config_kind(config)
