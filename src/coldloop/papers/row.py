"""One line of a paper's table, and the rule by which it holds."""

from collections.abc import Iterable
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

TOLERANCE = 0.1
"""How far a simulated number may lie from the published one, either way, as a share of it."""
CLOSED_FORM_TOLERANCE = 0.01
"""The same for a number that follows from a formula, with no chance in it."""
OF_THE_DEVIATION = "of the deviation"
"""Marks the criterion of a grid's frequency."""
_UNKNOWN_CAUSE = "not known; another --seed shows whether it is chance"


class Worth(StrEnum):
    """What a row is evidence of."""

    INDEPENDENT = "independent"
    FITTED = "fitted"
    ORDINAL = "ordinal"
    OURS = "ours"


MEANINGS = {
    Worth.INDEPENDENT: "A published number to which nothing here was fitted",
    Worth.FITTED: "A published number that follows from a parameter fitted to the same paper",
    Worth.ORDINAL: "An order, a bound or a yes or no, where the paper gives no number to meet",
    Worth.OURS: "A figure of our own controller or test, which reproduces nothing in the paper",
}


class Row(NamedTuple):
    """A published figure beside ours. Make one with `near` or `claim`."""

    figure: str
    """What it is, with its unit."""
    published: float | str
    measured: float | str | None
    holds: bool
    criterion: str
    """What `holds` asks, and anything fitted or assumed that the figure rests on."""
    evidence: str
    """The value of a `Worth`."""
    cause: str
    """Why it probably fails. Empty if it holds."""


def near(
    figure: str,
    published: float,
    measured: float | None,
    worth: Worth = Worth.INDEPENDENT,
    *,
    basis: str = "",
    if_not: str = _UNKNOWN_CAUSE,
    nominal: float = 0.0,
    tolerance: float = TOLERANCE,
) -> Row:
    """A row that holds if our number is close to the published one.

    Args:
        figure: What it is, with its unit.
        published: The paper's number.
        measured: Ours, or None if there is none.
        worth: What the row is evidence of.
        basis: How it was measured, and what it rests on.
        if_not: The likely cause, should it fail.
        nominal: For a frequency. The tolerance is then a share of the deviation from this.
        tolerance: One of the two tolerances of this module.
    """
    margin = tolerance * abs(published - nominal)
    criterion = f"within {100 * tolerance:g} %"
    if nominal:
        criterion += f" {OF_THE_DEVIATION}"
    criterion += f", {published - margin:.5g} to {published + margin:.5g}"
    if basis:
        criterion += f"; {basis}"
    if measured is None:
        return Row(figure, published, None, False, criterion, worth.value, if_not)
    holds = bool(abs(measured - published) <= margin)
    cause = "" if holds else if_not
    return Row(figure, published, float(measured), holds, criterion, worth.value, cause)


def claim(
    figure: str,
    published: str,
    measured: float | str,
    holds: bool,
    criterion: str,
    worth: Worth = Worth.ORDINAL,
    *,
    if_not: str = _UNKNOWN_CAUSE,
) -> Row:
    """A row for what a paper says in words. The arguments are those of `Row` and of `near`."""
    if not isinstance(measured, str):
        measured = float(measured)
    cause = "" if holds else if_not
    return Row(figure, published, measured, bool(holds), criterion, worth.value, cause)


def rising(
    figure: str, published: str, values: Iterable[float], *, if_not: str = _UNKNOWN_CAUSE
) -> Row:
    """The claim that each of `values` is above the one before."""
    values = list(values)
    holds = all(before < after for before, after in pairwise(values))
    return claim(figure, published, _listed(values), holds, "each above the last", if_not=if_not)


def falling(
    figure: str, published: str, values: Iterable[float], *, if_not: str = _UNKNOWN_CAUSE
) -> Row:
    """The claim that each of `values` is below the one before."""
    values = list(values)
    holds = all(before > after for before, after in pairwise(values))
    return claim(figure, published, _listed(values), holds, "each below the last", if_not=if_not)


def alike(
    figure: str, published: str, values: Iterable[float], *, if_not: str = _UNKNOWN_CAUSE
) -> Row:
    """The claim that `values` hardly differ."""
    first, *others = values = list(values)
    holds = all(abs(other - first) <= TOLERANCE * abs(first) for other in others)
    criterion = f"each within {100 * TOLERANCE:g} % of the first"
    return claim(figure, published, _listed(values), holds, criterion, if_not=if_not)


def _listed(values: list[float]) -> str:
    return ", ".join(f"{value:.3g}" for value in values)
