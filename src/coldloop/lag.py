"""A first-order lag, such as a fridge's temperature or a governor.

The functions take numbers or arrays, and numba compiles them.
"""

from typing import Any

import numpy as np

Values = Any
"""A number or an array of them."""


def approach(duration_s: Values, tau_s: Values) -> Values:
    """The share of the way to its target that a first-order system covers in `duration_s`."""
    return -np.expm1(-duration_s / tau_s)


def relax(value: Values, target: Values, share: Values) -> Values:
    """The value after covering `share` of the way to `target`."""
    return value + (target - value) * share
