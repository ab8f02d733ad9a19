"""Drivers, emulators, policies and fleet controllers, found through entry points."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from coldloop.errors import InputError, suggest


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    """The entry points of `coldloop.<group>` by name."""
    return {point.name: point for point in entry_points(group=f"coldloop.{group}")}


def load(group: str, name: str) -> Any:
    """The object registered as `name` in `coldloop.<group>`."""
    points = installed(group)
    if name not in points:
        raise InputError(f"{name!r} is not among the installed {group}: {suggest(name, points)}")
    return points[name].load()
