"""A fridge as one heat capacity behind one resistance.

The temperature relaxes with time constant `tau_s` towards `room_c` while the compressor is off and
towards `cold_c` while it runs. The functions take numbers or arrays, and numba compiles them.
"""

import numpy as np

from coldloop.lag import Values, approach, relax

__all__ = ["Values", "approach", "relax", "time_to_reach"]


def time_to_reach(start_c: Values, end_c: Values, target_c: Values, tau_s: Values) -> Values:
    """Seconds from `start_c` to `end_c`, which must lie on the way to `target_c`."""
    return tau_s * np.log((target_c - start_c) / (target_c - end_c))
