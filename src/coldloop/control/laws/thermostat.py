"""The thermostat that every law builds on, and the cycle that it produces."""

from typing import Any

import numpy as np


def hysteresis(running: bool, temperature_c: float, lower_c: float, upper_c: float) -> bool:
    """Whether the compressor runs next."""
    return (running & (temperature_c > lower_c)) | (temperature_c >= upper_c)


def cycle_s(room_c: Any, cold_c: Any, lower_c: Any, upper_c: Any, tau_s: Any) -> tuple[Any, Any]:
    """The ON and OFF times of a fridge that tends to `cold_c` running and to `room_c` resting."""
    on_s = tau_s * np.log((upper_c - cold_c) / (lower_c - cold_c))
    off_s = tau_s * np.log((room_c - lower_c) / (room_c - upper_c))
    return on_s, off_s
