"""Decisions, with no I/O and no clock. The names here are the API for writing a policy."""

from coldloop.control.heap import Heap
from coldloop.control.policy import Policy
from coldloop.control.snapshot import Action, Decision, Fridges, Snapshot
from coldloop.settings import Settings

__all__ = ["Action", "Decision", "Fridges", "Heap", "Policy", "Settings", "Snapshot"]
