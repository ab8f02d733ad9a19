"""A fleet of realistic fridges, drawn from a seed."""

from collections.abc import Sequence
from itertools import cycle, islice

from coldloop.plant.kinds import FridgeKind
from coldloop.plant.population import stream
from coldloop.plant.realistic.fridge import RealisticFridge
from coldloop.plant.settings import FleetSettings


def draw_kinds(fleet: FleetSettings, count: int, seed: int) -> list[RealisticFridge]:
    """`count` fridges, kind after kind. Each depends only on the seed and on its own name."""
    fridges = []
    for kind, share in zip(fleet.kind, _shares(fleet.kind, count), strict=True):
        for number in range(1, share + 1):
            name = f"{kind.name}-{number:0{len(str(share))}}"
            fridges.append(RealisticFridge(name, kind, fleet, stream(seed, f"{name}/physics")))
    return fridges


def _shares(kinds: Sequence[FridgeKind], count: int) -> list[int]:
    """How many of `count` each kind gets, when they are dealt out in the kinds' proportions."""
    turns = sorted((turn, index) for index, kind in enumerate(kinds) for turn in range(kind.count))
    shares = [0] * len(kinds)
    for _, index in islice(cycle(turns), count):
        shares[index] += 1
    return shares
