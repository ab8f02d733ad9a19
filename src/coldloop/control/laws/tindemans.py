"""Algorithm 1 of Tindemans and Strbac (2021), doi:10.1109/TIA.2020.3034889.

Each fridge switches at random so that its expected power is `requested` times its usual mean, and
never leaves its thermostat's limits. Numbers in brackets are the paper's equations.
"""

from typing import Any, NamedTuple

import numpy as np

from coldloop.control.laws import ONE, ZERO
from coldloop.control.laws.thermostat import cycle_s, hysteresis


class Model(NamedTuple):
    """What a fridge believes about itself. Build it with `model`."""

    room_c: float
    cold_c: float
    lower_c: float
    upper_c: float
    leak_per_s: float
    width: float
    """The share of the band that the mean temperature may use."""
    zeta_warm: float
    """The value of z at which the mean temperature reaches the upper limit (18)."""
    zeta_cold: float
    least_warm: float
    """The power limits (33) while the fleet is warmer than usual, and while it is colder."""
    most_warm: float
    least_cold: float
    most_cold: float


class Memory(NamedTuple):
    """What a fridge keeps between steps. The defaults are the steady state."""

    z: float = 0.0
    """Cold in store, relative to the steady state (13)."""
    reference: float = 1.0
    """The request as limited, in force since the last step."""
    stop_per_s: float = 0.0
    start_per_s: float = 0.0


def model(room_c: Any, cold_c: Any, lower_c: Any, upper_c: Any, tau_s: Any, width: Any) -> Model:
    """The model of one fridge, or of an array of them."""
    on_s, off_s = cycle_s(room_c, cold_c, lower_c, upper_c, tau_s)
    depth_c = (room_c - cold_c) * on_s / (on_s + off_s)
    zeta_warm = (room_c - upper_c) / depth_c - 1
    zeta_cold = (room_c - lower_c) / depth_c - 1
    band_c = upper_c - lower_c
    return Model(
        room_c,
        cold_c,
        lower_c,
        upper_c,
        1 / tau_s,
        width,
        zeta_warm,
        zeta_cold,
        least_warm=1 + zeta_warm * (room_c - lower_c) / band_c,
        most_warm=1 + zeta_warm * (cold_c - lower_c) / band_c,
        least_cold=1 + zeta_cold * (upper_c - room_c) / band_c,
        most_cold=1 + zeta_cold * (upper_c - cold_c) / band_c,
    )


def step(
    fridge: Model,
    memory: Memory,
    running: bool,
    temperature_c: float,
    requested: float,
    elapsed_s: float,
    chance: float,
) -> tuple[bool, Memory]:
    """Whether the compressor runs next, and the new memory. `chance` is uniform in [0, 1)."""
    share = -np.expm1(-elapsed_s * fridge.leak_per_s)
    return advance(fridge, memory, running, temperature_c, requested, elapsed_s, share, chance)


def advance(
    fridge: Model,
    memory: Memory,
    running: bool,
    temperature_c: float,
    requested: float,
    elapsed_s: float,
    share: float,
    chance: float,
) -> tuple[bool, Memory]:
    """`step` for a caller that has worked out `share`, 1 - exp(-elapsed_s / tau_s), beforehand."""
    z = memory.z + (memory.reference - ONE - memory.z) * share  # (21)
    reference = limit(fridge, z, requested)
    was_warm, warm = memory.z <= ZERO, z <= ZERO  # (23)
    xi_before, x_before, y_before, _, _ = _flow(
        fridge, was_warm, z, memory.reference, temperature_c
    )
    xi, x, y, low_c, high_c = _flow(fridge, warm, z, reference, temperature_c)

    # Only the way out of the present state matters, which halves the divisions.
    before, after = (x_before, x) if running else (y_before, y)
    earlier_per_s = memory.stop_per_s if running else memory.start_per_s
    inverse = ONE / before
    drift = (earlier_per_s + max(ZERO, xi_before * inverse)) * elapsed_s * np.float32(0.5)  # (39)
    jump = max(ZERO, ONE - after * inverse)  # (40)
    forced = hysteresis(running, temperature_c, low_c, high_c) != running  # (35)
    switches = forced | (chance < drift + jump)
    return running != switches, Memory(z, reference, max(ZERO, xi / x), max(ZERO, xi / y))


def limit(fridge: Model, z: float, requested: float) -> float:
    """The request within the energy limits (29) and the power limits (33)."""
    emptiest, fullest = fridge.width * fridge.zeta_warm, fridge.width * fridge.zeta_cold
    requested = max(requested, ONE + emptiest) if z <= emptiest else requested
    requested = min(requested, ONE + fullest) if z >= fullest else requested
    least = fridge.least_warm if z <= ZERO else fridge.least_cold
    most = fridge.most_warm if z <= ZERO else fridge.most_cold
    return min(max(requested, least), most)


def _flow(
    fridge: Model, warm: bool, z: float, reference: float, temperature_c: float
) -> tuple[float, float, float, float, float]:
    """-Xi / alpha, X and Y of (37), and the temperature limits (34), on one side of a step."""
    pivot_c = fridge.upper_c if warm else fridge.lower_c
    zeta = fridge.zeta_warm if warm else fridge.zeta_cold
    scale = ONE - z / zeta  # (25)
    beta = (reference - ONE - z) / (z - zeta)  # (26)
    gap_c = temperature_c - pivot_c
    p = (pivot_c - fridge.room_c) * scale + gap_c
    q = (pivot_c - fridge.cold_c) * scale + gap_c
    x = temperature_c - fridge.room_c + gap_c * beta
    y = temperature_c - fridge.cold_c + gap_c * beta
    xi = fridge.leak_per_s * ((ONE + beta) * (x + y) - (p + q) / (p * q) * (x * y))
    low_c = pivot_c - (pivot_c - fridge.lower_c) * scale
    high_c = pivot_c - (pivot_c - fridge.upper_c) * scale
    return xi, x, y, low_c, high_c
