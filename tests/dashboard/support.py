"""Boards and pages filled from a trial's cycles."""

import contextlib
from dataclasses import fields, replace

import numpy as np

from coldloop.bench.operator import Operator
from coldloop.dashboard.board import Board
from coldloop.dashboard.live import live_page
from tests.trial.support import config


def keeping(cycles):
    """A watcher that adds each cycle to `cycles`, with the guard's objections as they were then."""
    return lambda status: cycles.append(status._replace(objections=status.objections().copy))


def board_of(cycles):
    board = Board()
    for status in cycles:
        board.watch(status)
    return board


def until_shed(cycles):
    """Up to the first cycle in which every fridge of a step is confirmed to be off."""
    off = [
        s.snapshot.shed.any() and (s.snapshot.shed == s.snapshot.confirmed_off).all()
        for s in cycles
    ]
    return cycles[: off.index(True) + 1]


def at(status, time_s):
    return status._replace(snapshot=replace(status.snapshot, time_s=time_s))


def with_fridges(status, names):
    """The same cycle, with its fridges repeated under these names."""

    def grown(part):
        values = {field.name: getattr(part, field.name) for field in fields(part)}
        return {k: np.resize(v, len(names)) for k, v in values.items() if isinstance(v, np.ndarray)}

    fridges = replace(status.snapshot.fridges, names=tuple(names), **grown(status.snapshot.fridges))
    return status._replace(
        snapshot=replace(status.snapshot, fridges=fridges, **grown(status.snapshot))
    )


@contextlib.contextmanager
def showing(cycles, port=0, **address):
    """A live page that has seen these cycles, and its operator."""
    operator = Operator()
    with live_page(operator, config(), port=port, **address) as page:
        for status in cycles:
            page.watch(status)
        yield page, operator
