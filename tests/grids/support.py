"""A grid whose answers are known, and a study small enough for any grid."""

from typing import ClassVar

from coldloop.grids import Grid, Settings

FRIDGE = {"power_w": 80, "room_c": 22, "cold_c": -48, "tau_s": 20_000, "lower_c": 4, "upper_c": 6}


def study(grid, seconds=20, **keys):
    return {
        "fridges": [FRIDGE],
        "devices": 4000,
        "step_s": 0.2,
        "hours": seconds / 3600,
        "grid": grid,
    } | keys


class StiffSettings(Settings):
    w_per_hz: float = 1e6
    fails_after_s: float = 1e9


class Stiff(Grid):
    """Each bus by itself, with a frequency that follows its load at once."""

    settings_model = StiffSettings
    step_s = 0.1
    generators = ("diesel",)
    notes = ("The grid is stiff.",)
    runs: ClassVar[list] = []

    def start(self, load_w):
        super().start(load_w)
        self.loads_w, self.lost_w, self.closed = [], 0.0, False
        Stiff.runs.append(self)

    def step(self, duration_s, load_w):
        self.loads_w.append(list(load_w))
        if len(self.loads_w) * duration_s > self.settings.fails_after_s:
            return [float("nan")] * len(load_w)
        pairs = zip(self.start_w, load_w, strict=True)
        return [(start - now - self.lost_w) / self.settings.w_per_hz for start, now in pairs]

    def trip(self, generator):
        self.lost_w = 0.1 * self.settings.w_per_hz

    def close(self):
        self.closed = True
