"""The reduction that simulated fridges truly gave while a policy followed a request."""

import numpy as np

from coldloop.plant.lab import Lab
from coldloop.plant.left_alone import LeftAlone


class TrueReduction:
    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._edges_s: list[float] = []
        """When each request began and ended, in turn."""

    def follow(self, time_s: float, request_w: float) -> None:
        was_asked = len(self._edges_s) % 2 == 1
        if (request_w > 0) != was_asked:
            self._edges_s.append(time_s)
            self._lab.left_alone = self._lab.left_alone or LeftAlone()

    def mean_w(self) -> float | None:
        """Over all the requests that have ended, against the same fridges left alone."""
        edges_s = np.array(self._edges_s[: len(self._edges_s) // 2 * 2])
        if not (self._lab.left_alone and len(edges_s)):
            return None
        saved_j = np.diff(self._lab.left_alone.saved_j(edges_s))[::2].sum()
        return float(saved_j / np.diff(edges_s)[::2].sum())
