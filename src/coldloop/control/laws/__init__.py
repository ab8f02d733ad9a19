"""Published control laws as plain functions, which serve one fridge or, compiled, ten million."""

from typing import Any

import numpy as np

# Compiled, a plain 0 or 1 would widen single-precision arithmetic to double. These never do.
ZERO: Any = np.int8(0)
ONE: Any = np.int8(1)
