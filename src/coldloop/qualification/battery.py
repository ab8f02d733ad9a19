"""How much of a response came from a battery, and not from the fridges."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from coldloop.qualification.rule import Product
from coldloop.qualification.trace import Trace


@dataclass(frozen=True)
class BatteryUse:
    """What a bench's battery did. Each figure is of the test in which it was worst."""

    peak_w: float
    """The most that it gave or took."""
    energy_wh: float
    """What it gave during a test. What it took back is not set against that."""
    fridges_share_pct: float
    """The part of the energy delivered during a call that the battery did not give."""

    @property
    def summary(self) -> str:
        return (
            f"The battery gave or took up to {self.peak_w:,.0f} W, and gave up to "
            f"{self.energy_wh:,.0f} Wh in a test. The fridges gave at least "
            f"{self.fridges_share_pct:.1f} % of the energy that was delivered during a call."
        )


def battery_use(product: Product, traces: Iterable[Trace]) -> BatteryUse | None:
    """None if no battery took part in these tests."""
    peaks_w, energies_wh, shares_pct = [], [], []
    for trace in traces:
        if trace.battery_w is None:
            continue
        hours = np.gradient(trace.time_s) / 3600
        given_wh = trace.battery_w.clip(0) * hours
        is_called = (np.interp(trace.frequency_hz, *product.line) > 0) | (trace.request_w > 0)
        delivered_wh = float(((trace.baseline_w - trace.power_w) * hours)[is_called].sum())
        from_fridges_wh = max(delivered_wh - float(given_wh[is_called].sum()), 0.0)
        peaks_w.append(float(np.abs(trace.battery_w).max()))
        energies_wh.append(float(given_wh.sum()))
        shares_pct.append(100 * from_fridges_wh / delivered_wh if from_fridges_wh else 0.0)
    return BatteryUse(max(peaks_w), max(energies_wh), min(shares_pct)) if peaks_w else None
