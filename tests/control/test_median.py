import random
from statistics import median

import pytest

from coldloop.control.estimate.median import add_to_median, median_of


@pytest.mark.parametrize("most_kept", [1, 4, 15])
def test_it_is_the_median_of_the_latest_values(most_kept):
    rng = random.Random(most_kept)
    in_turn, in_order, values = [0.0] * most_kept, [0.0] * most_kept, []
    for added in range(200):
        values.append(float(rng.randrange(12)))
        assert add_to_median(in_turn, in_order, added, values[-1]) == median(values[-most_kept:])
        assert median_of([*values[-9:], 99.0], len(values[-9:])) == median(values[-9:])
