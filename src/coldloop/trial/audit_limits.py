"""The limits by which the audit will judge each fridge."""

import math
from collections.abc import Sequence

import numpy as np

from coldloop.control.safety.limits import GuardSettings
from coldloop.control.safety.service_limits import service_limits
from coldloop.control.site import FridgeSpec
from coldloop.control.snapshot import Fridges
from coldloop.plant.fridge import Appliance


class AuditLimits:
    """The audit derives a simulated fridge's limits from its true thermostat.

    A real fridge's limits are the guard's, from when its thermostat is first known in control.
    Before that, a limit that the site shares would pass for a freezer's too.
    """

    def __init__(
        self, specs: Sequence[FridgeSpec], simulated: Sequence[Appliance], guard: GuardSettings
    ) -> None:
        """The last of `specs` are those of the `simulated` fridges."""
        self.limits_c: dict[str, float] = {}
        self.floors_c: dict[str, float] = {}
        real_count = len(specs) - len(simulated)
        self._is_missing = np.arange(len(specs)) < real_count
        for spec, fridge in zip(specs[real_count:], simulated, strict=True):
            limits = service_limits(spec, fridge.model.upper_c, guard)
            self._keep(spec.name, limits.limit_c, limits.floor_c)

    def take_new(self, fridges: Fridges) -> bool:
        """Keep the limits of the real fridges that are now known, and say whether there are any."""
        is_new = self._is_missing & np.isfinite(fridges.limit_c + fridges.upper_c)
        for i in np.flatnonzero(is_new):
            self._keep(fridges.names[i], fridges.limit_c.item(i), fridges.floor_c.item(i))
        self._is_missing &= ~is_new
        return bool(is_new.any())

    def _keep(self, name: str, limit_c: float, floor_c: float) -> None:
        self.limits_c[name] = limit_c
        if not math.isnan(floor_c):
            self.floors_c[name] = floor_c
