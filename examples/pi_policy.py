"""A PI controller as a policy. test_pi_policy.py tests it, and tune_pi.py searches for its gains.

coldloop run island-60hz --policy examples/pi_policy.py:PiPolicy
"""

import numpy as np
from pydantic import Field

from coldloop.control import Action, Decision, Heap, Policy, Settings


class PiSettings(Settings):
    proportional_w_per_hz: float = Field(default=500.0, ge=0)
    """The power to shed for each hertz below nominal."""
    integral_w_per_hz_s: float = Field(default=50.0, ge=0)
    """The power to add to that in each second, for each hertz below nominal."""


class PiPolicy(Policy):
    """Sheds the power that a PI law asks for, to the nearest fridge."""

    settings_model = PiSettings
    integral_w = aim_w = 0.0
    last_s = None

    def decide(self, snapshot):
        if not snapshot.active or snapshot.frequency_hz is None:
            self.integral_w, self.aim_w, self.last_s = 0.0, 0.0, None
            return []
        error_hz = snapshot.nominal_hz - snapshot.frequency_hz
        step_s = 0.0 if self.last_s is None else snapshot.time_s - self.last_s
        self.last_s = snapshot.time_s

        power_w = np.nan_to_num(snapshot.fridges.running_w)
        # The integral must not wind up beyond what the fridges can give.
        most_w = power_w[snapshot.shed | snapshot.can_shed].sum()
        self.integral_w += self.settings.integral_w_per_hz_s * error_hz * step_s
        self.integral_w = min(max(self.integral_w, 0.0), most_w)
        self.aim_w = self.settings.proportional_w_per_hz * error_hz + self.integral_w

        lacking_w = self.aim_w - power_w[snapshot.shed].sum()
        if lacking_w > 0:  # shed those with the most time to spare first
            action, order = Action.SHED, np.where(snapshot.can_shed, snapshot.spare_s, np.nan)
        else:  # restore those with the least first
            action, order = (
                Action.RESTORE,
                np.where(snapshot.can_restore, -snapshot.spare_s, np.nan),
            )
        queue, left_w, decisions = Heap(order), abs(lacking_w), []
        while queue:
            fridge = queue.pop()
            if left_w <= power_w[fridge] / 2:
                break
            left_w -= power_w[fridge]
            decisions.append(Decision(fridge, action, f"the aim is {self.aim_w:.0f} W"))
        return decisions

    def gauges(self):
        return {"aim_w": self.aim_w}
