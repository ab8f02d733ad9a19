import math

import numpy as np
import pytest

from coldloop.sweeps.intervals import mean_of, median_of


@pytest.mark.parametrize(
    ("count", "quantile"), [(2, 12.706), (5, 2.776), (31, 2.042), (1000, 1.962)]
)
def test_a_means_interval_is_students(count, quantile):
    values = np.arange(count, dtype=float)
    mean, low, high = mean_of([*values, math.nan, math.inf])
    margin = quantile * values.std(ddof=1) / math.sqrt(count)
    assert mean == values.mean()
    assert (mean - low, high - mean) == pytest.approx((margin, margin), rel=5e-4)


@pytest.mark.parametrize(("count", "ranks"), [(6, (1, 6)), (10, (2, 9)), (100, (40, 61))])
def test_a_medians_interval_has_the_tabulated_ranks(count, ranks):
    assert median_of(range(count, 0, -1)) == ((count + 1) / 2, *ranks)


def test_too_few_values_give_no_interval():
    for value, *interval in (mean_of([3]), median_of([1, 2, 3, 4, 5])):
        assert value == 3
        assert np.isnan(interval).all()
    assert np.isnan([*mean_of([]), *median_of([])]).all()


def test_the_median_wait_is_endless_only_if_under_half_ended():
    assert median_of([10, 20, math.inf, math.inf]).value == 20
    assert median_of([10, 20, math.inf, math.inf, math.inf]).value == math.inf
