"""Medians of values in a row's buffers."""

from coldloop.control.estimate.rows import Buffer


def add_to_median(in_turn: Buffer, in_order: Buffer, added: int, value: float) -> float:
    """Keep a value, in place of the oldest if the buffers are full, and give the new median.

    `in_turn` and `in_order` hold the same values: the one as they came, and the other sorted.
    `added` is how many have been added before.
    """
    size = len(in_turn)
    count, place = min(added + 1, size), min(added, size - 1)
    if added >= size:
        oldest, first = in_turn[added % size], 0
        if oldest == value:
            return _middle(in_order, count)
        while first < place:  # a binary search for it
            middle = (first + place) // 2
            if in_order[middle] < oldest:
                first = middle + 1
            else:
                place = middle
    in_turn[added % size] = value
    _put_in_order(in_order, count, place, value)
    return _middle(in_order, count)


def median_of(values: Buffer, count: int) -> float:
    """The median of the first `count` values, which it sorts."""
    for place in range(1, count):
        _put_in_order(values, place + 1, place, values[place])
    return _middle(values, count)


def _put_in_order(values: Buffer, count: int, place: int, value: float) -> None:
    """Drop the value at `place` from `count` sorted ones, and put this one where it belongs."""
    while place > 0 and values[place - 1] > value:
        values[place] = values[place - 1]
        place -= 1
    while place + 1 < count and values[place + 1] < value:
        values[place] = values[place + 1]
        place += 1
    values[place] = value


def _middle(in_order: Buffer, count: int) -> float:
    return (in_order[(count - 1) // 2] + in_order[count // 2]) / 2
