"""Decisions, with no I/O and no clock. The names here are the API for a policy or a model."""

from coldloop.control.estimate.model import Forecast, OffTimeModel
from coldloop.control.heap import Heap
from coldloop.control.policy import Policy
from coldloop.control.snapshot import Action, Decision, Fridges, Snapshot
from coldloop.settings import Settings

__all__ = [
    "Action",
    "Decision",
    "Forecast",
    "Fridges",
    "Heap",
    "OffTimeModel",
    "Policy",
    "Settings",
    "Snapshot",
]
