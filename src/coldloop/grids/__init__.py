"""Grids as plug-ins: load in, frequency out, one step at a time. docs/grids.md is the manual."""

from coldloop.grids.grid import Grid
from coldloop.settings import Settings

__all__ = ["Grid", "Settings"]
