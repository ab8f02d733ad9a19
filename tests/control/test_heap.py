import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coldloop.control import Heap

keys = st.one_of(st.floats(-1e6, 1e6), st.sampled_from([0.0, 1.0, math.nan, math.inf]))
operations = st.lists(st.tuples(st.sampled_from(["update", "remove", "pop"]), st.integers(0), keys))


def by_plain_sort(values):
    return sorted(
        (i for i, key in enumerate(values) if not math.isnan(key)), key=lambda i: -values[i]
    )


@given(st.lists(keys, min_size=1, max_size=70), operations)
def test_it_agrees_with_a_plain_sort_after_any_operations(values, steps):
    heap = Heap(np.array(values))
    for operation, index, key in steps:
        index %= len(values)
        if operation == "update":
            heap.update(index, key)
            values[index] = key
        elif operation == "remove":
            heap.remove(index)
            values[index] = math.nan
        elif order := by_plain_sort(values):
            assert heap.pop() == order[0]
            values[order[0]] = math.nan
    assert heap.take(np.ones(len(values)), math.inf) == by_plain_sort(values)


def test_a_step_takes_the_longest_off_times_until_the_target_is_reached():
    heap = Heap(np.array([10.0, 40.0, 30.0, 20.0]))
    assert heap.take(np.array([100.0, 140.0, 120.0, 90.0]), 300) == [1, 2, 3]
    assert heap.pop() == 0


def test_an_empty_queue_and_an_unknown_fridge_are_errors():
    heap = Heap(np.array([]))
    assert not heap
    with pytest.raises(IndexError):
        heap.pop()
    with pytest.raises(IndexError):
        heap.update(0, 1.0)
