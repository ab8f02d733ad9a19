"""The lower limit of a fridge whose thermostat is set cold."""

import numpy as np

from coldloop.arrays import Flags
from coldloop.control.estimate.thermometer import CLEAR_CHANGE_C
from coldloop.control.safety.limits import GuardSettings
from coldloop.control.safety.outlook import FleetOutlook


def review(outlook: FleetOutlook, time_s: float, limits: GuardSettings) -> tuple[Flags, Flags]:
    """Which fridges are too cold to be restored, and which have cooled to their lower limits."""
    facts, cautions = outlook.facts, outlook.cautions
    unseen_s = np.minimum(time_s - facts.changed_s + facts.lag_s, outlook.running_for_s)
    coldest_c = facts.temperature_c - facts.cooling_c_per_s * unseen_s
    above_floor_c = coldest_c - cautions.floor_c - limits.sensor_error_c
    # A restored fridge cannot be shed again at once, so it needs room to cool until then.
    needed_c = CLEAR_CHANGE_C + facts.cooling_c_per_s * cautions.shortest_on_s
    return above_floor_c <= needed_c, above_floor_c <= 0
