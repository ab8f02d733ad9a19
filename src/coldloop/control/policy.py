"""What a policy owes the controller."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from coldloop.control.snapshot import Decision, Snapshot
from coldloop.settings import Settings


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

    def __init__(self, settings: Any, seed: int) -> None:
        """`settings` is an instance of `settings_model`, and `seed` is the trial's."""
        self.settings = settings
        self.seed = seed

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
