"""Load emulation: a battery draws what the fridges report, wherever they really are."""

SUPPORT_GAUGE = "battery_support_w"
"""What the policy asks of the battery. Only a run whose policy uses the battery has this gauge."""


class LoadEmulation:
    """The battery's set-point is the fridges' power plus a base load.

    While balancing, the base load takes up every change so that the total stays flat. It is
    frozen during control, and the island then feels what the fridges do.
    """

    def __init__(self, total_w: float) -> None:
        self._total_w = total_w
        self.base_w = total_w

    def set_point_w(self, fridges_w: float, balancing: bool) -> float:
        if balancing:
            self.base_w = self._total_w - fridges_w
        return self.base_w + fridges_w
