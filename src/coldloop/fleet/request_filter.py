"""The filter between what the frequency calls for and what a fleet's controller is asked."""

import numpy as np

from coldloop.arrays import Floats
from coldloop.fleet.compiled import compiled
from coldloop.fleet.config import Study


class RequestFilter:
    """a + (1 - a) / (1 + T s), with `reserve.direct_share` as a and `reserve.ramp_s` as T.

    The lag keeps fast swings from switching, and so locking out, most of the compressors. The
    direct share keeps the phase lag small enough for the operators' stability margin. It acts after
    the droop, so that neither a deadband nor a limit delays the response.
    """

    def __init__(self, study: Study) -> None:
        self._reserve, self._step_s = study.reserve, study.step_s
        self._lagged = 0.0

    def apply(self, request: Floats) -> Floats:
        """Filter the request of the next steps. The first call starts from no request."""
        ramp_s, direct_share = self._reserve.ramp_s, self._reserve.direct_share
        if ramp_s <= self._step_s:
            return request
        lagged: Floats = compiled(_lag)(request, self._step_s / ramp_s, self._lagged)
        self._lagged = float(lagged[-1])
        return direct_share * request + (1 - direct_share) * lagged


def _lag(values: Floats, share: float, level: float) -> Floats:
    lagged = np.empty_like(values)
    for step in range(len(values)):
        level += (values[step] - level) * share
        lagged[step] = level
    return lagged
