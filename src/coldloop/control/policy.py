"""What a policy owes the controller."""

import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

from coldloop.control.snapshot import Decision, Snapshot
from coldloop.settings import Settings, check


def _with_defaults(init: Callable[..., None]) -> Callable[..., None]:
    """Wrap an `__init__(self, settings, seed)`, so that either argument may be left out."""

    @functools.wraps(init)
    def with_defaults(self: "Policy", settings: Any = None, seed: int = 1) -> None:
        init(self, _checked(type(self), settings), seed)

    return with_defaults


def _checked(kind: "type[Policy]", settings: Any) -> Any:
    if settings is None or isinstance(settings, Mapping):
        return check(kind.settings_model, settings or {}, f"the settings of {kind.__name__}")
    return settings


class Policy(ABC):
    """Decides which fridges to shed and restore. It does no I/O and reads no clock.

    Whatever is random must come from `seed`, so that a record replays to the same decisions.
    """

    settings_model: ClassVar[type[Settings]] = Settings
    """The model of the config's [policy.NAME] table."""
    waits_for_report: ClassVar[bool] = False
    """Whether an OFF is held back until its plug next reports, whatever the link allows."""
    learns_in_observation: ClassVar[bool] = True
    """If false, simulated fridges are observed with only a snapshot in 5 min, for speed."""

    def __init__(self, settings: Any = None, seed: int = 1) -> None:
        """`settings` is a `settings_model`, or a dict of its keys. `seed` is the trial's."""
        self.settings = _checked(type(self), settings)
        self.seed = seed

    def __init_subclass__(cls, **keywords: Any) -> None:
        """A subclass's own `__init__(self, settings, seed)` gets the same defaults as this one."""
        super().__init_subclass__(**keywords)
        init = vars(cls).get("__init__")
        if not inspect.isfunction(init) or init.__defaults__:
            return
        if list(inspect.signature(init).parameters) == ["self", "settings", "seed"]:
            cls.__init__ = _with_defaults(init)  # type: ignore[method-assign]

    @abstractmethod
    def decide(self, snapshot: Snapshot) -> Iterable[Decision]:
        """Say which fridges to shed or restore, given the bench's state in `snapshot`.

        It is called every cycle. A shed fridge stays off until the policy or the guard restores it.
        """

    def battery_support_w(self) -> float | None:
        """The power that the bench's battery should give now, or take if it is negative.

        It is asked after each `decide`, and counts only in the control phase. A policy that
        never uses the battery gives None, from the start.
        """
        return None

    def gauges(self) -> Mapping[str, float]:
        """Figures to record and show, with units in their names."""
        return {}

    def thresholds_hz(self, nominal_hz: float) -> Mapping[str, float]:
        """The frequencies at which the policy acts on a grid of `nominal_hz`, by label."""
        return {}

    def warning(self) -> str | None:
        """Something that the operator should know now, such as a request that cannot be met."""
        return None
