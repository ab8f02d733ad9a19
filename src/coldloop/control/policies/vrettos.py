"""The law of Vrettos, Ziras and Andersson (2016) on plugs."""

from typing import Annotated

import numpy as np
from pydantic import Field

from coldloop.arrays import Flags, Floats
from coldloop.control.laws import vrettos as law
from coldloop.control.policies.decentralised import Decentralised, DecentralisedSettings, Thermal
from coldloop.control.snapshot import Snapshot


class VrettosPolicySettings(DecentralisedSettings):
    """Fridges switch at random and allow for lockouts.

    Their band moves with the energy that has been requested.
    """

    gain_per_s: Annotated[float, Field(ge=0, le=0.01)] = 0.5e-4
    """How strongly the fleet's mean temperature is pulled back to its usual value."""


class VrettosPolicy(Decentralised):
    """The lockouts are the guard's. No inrush is assumed: plugs report too seldom to show one."""

    settings_model = VrettosPolicySettings
    settings: VrettosPolicySettings

    def begin(self, thermal: Thermal, snapshot: Snapshot) -> None:
        locks_s = {"lock_on_s": snapshot.min_on_s, "lock_off_s": snapshot.min_off_s}
        design = law.design(self.settings.step_s, **thermal._asdict(), **locks_s)
        self._design = design._replace(gain_per_s=self.settings.gain_per_s)
        self._estimate, self._pending = law.Estimate(), law.nothing_pending(design)
        self._limits_c = np.array([thermal.lower_c, thermal.upper_c]).T

    def step(
        self, running: Flags, locked: Flags, temperature_c: Floats, change: float, chances: Floats
    ) -> list[bool]:
        design, wanted = self._design, running.tolist()
        order, self._estimate = law.broadcast(
            design, self._estimate, self._pending, change * design.duty
        )
        for fridge, limits_c in enumerate(self._limits_c):
            limits_c += law.shift(order, locked[fridge])
            if not locked[fridge]:
                state = (running[fridge], temperature_c[fridge], *limits_c, chances[fridge])
                wanted[fridge] = law.switch(order, *state)
        return list(wanted)
