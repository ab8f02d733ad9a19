"""The median of the latest values of a series, without sorting them each time."""

from bisect import bisect_left, insort
from collections import deque


class RunningMedian:
    def __init__(self, most_kept: int) -> None:
        self._most_kept = most_kept
        self._oldest_first: deque[float] = deque()
        self._lowest_first: list[float] = []

    def __len__(self) -> int:
        return len(self._oldest_first)

    def add(self, value: float) -> float:
        """Keep a value, in place of the oldest if need be, and give the new median."""
        if len(self._oldest_first) == self._most_kept:
            oldest = self._oldest_first.popleft()
            del self._lowest_first[bisect_left(self._lowest_first, oldest)]
        self._oldest_first.append(value)
        insort(self._lowest_first, value)
        return median_of_sorted(self._lowest_first)


def median_of_sorted(values: list[float]) -> float:
    count = len(values)
    return (values[(count - 1) // 2] + values[count // 2]) / 2
