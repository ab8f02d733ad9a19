"""How often a device is asked for each quantity."""

from dataclasses import dataclass

RELAY_PERIODS = 6
"""Plugs announce a switch themselves, so the relay is asked for only once in this many periods."""
MAX_RELAY_PERIOD_S = 30.0
"""Some plugs open without a word, so the relay is asked for this often if its period allows."""
PATIENCE = 1.2
"""A device that reports by itself is asked only once this many periods have passed."""


@dataclass(slots=True)
class Poll:
    """When to ask for one quantity, in lab time."""

    period_s: float
    due_s: float = 0.0
    unanswered_since_s: float | None = None
    was_heard: bool = False
    lack: str | None = None
    """Why the device's answers hold no such value, if they do not."""


def relay_period_s(device_period_s: float) -> float:
    return max(device_period_s, min(RELAY_PERIODS * device_period_s, MAX_RELAY_PERIOD_S))
