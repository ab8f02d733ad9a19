"""From frequency to the share of a reserve that is called for."""

from typing import Any

import numpy as np


def activation(deviation_hz: Any, full_hz: float, deadband_hz: float = 0.0) -> Any:
    """From -1 (consume least) to 1, for a number or an array.

    Outside the deadband the response is on the line through the origin, as ENTSO-E draws it.
    """
    active = np.abs(deviation_hz) > deadband_hz + 1e-9  # a logged 49.99 Hz is on the edge, not past
    return np.clip(deviation_hz / full_hz, -1.0, 1.0) * active
