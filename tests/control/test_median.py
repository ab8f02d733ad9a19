import random
from statistics import median

import pytest

from coldloop.control.estimate.median import RunningMedian


@pytest.mark.parametrize("most_kept", [1, 4, 15])
def test_it_is_the_median_of_the_latest_values(most_kept):
    rng = random.Random(most_kept)
    running, values = RunningMedian(most_kept), []
    for _ in range(200):
        values.append(float(rng.randrange(12)))
        assert running.add(values[-1]) == median(values[-most_kept:])
