"""Policies and the fridge model, tried against recorded runs and field logs."""

from coldloop.analysis.replay.api import replay

__all__ = ["replay"]
