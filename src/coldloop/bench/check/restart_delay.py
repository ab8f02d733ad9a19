"""How long a compressor waits after its power returns. This only listens, and switches nothing."""

import math
from collections.abc import Callable, Collection, Sequence

from coldloop.bench.check.finding import Finding
from coldloop.bench.devices import Sample
from coldloop.control.estimate.cycles import HEATER_TIMES, SHORTEST_RUN_S, is_running
from coldloop.control.estimate.interruption import DELAY_TOLERANCE_S, LONGEST_RESTART_DELAY_S
from coldloop.control.site import FridgeSpec
from coldloop.devices import Clock

NOT_SEEN_TO_STOP = (
    "its restart delay was not measured, because that needs a proven timer and a compressor "
    "that is running when it is switched off"
)
_WAIT_S = (900.0, LONGEST_RESTART_DELAY_S)
"""The wait for a start is the declared delay within these bounds, and then time to confirm it."""
_CONFIRMING_S = 2 * SHORTEST_RUN_S


class RestartWatch:
    """Follows the power of a fridge whose running compressor was cut."""

    def __init__(
        self, spec: FridgeSpec, power: Sequence[Sample], running_w: float, returned_s: float
    ) -> None:
        """`power` grows as readings arrive, and `running_w` is the last before the cut."""
        self._spec, self._power = spec, power
        self._running_w, self._returned_s = running_w, returned_s
        wait_s = min(max(spec.restart_delay_s, _WAIT_S[0]), _WAIT_S[1])
        self._ends_s = returned_s + wait_s + _CONFIRMING_S

    def is_over(self, time_s: float) -> bool:
        return time_s >= self._ends_s or self._first_run() is not None

    def tell(self, finding: Finding) -> None:
        """Put the delay into `finding`, and any warning."""
        declared_s, run = self._spec.restart_delay_s, self._first_run()
        if run is None:
            finding.warnings.append(f"its restart delay was not measured: {self._why_no_start()}")
        elif run[1].value > HEATER_TIMES * self._running_w:
            finding.warnings.append(
                f"its restart delay was not measured: it drew {run[1].value:.0f} W after its power "
                f"returned and {self._running_w:.0f} W before, which may be a defrost heater; time "
                "the compressor's start yourself, and declare that as restart_delay_s"
            )
        else:
            finding.restart_delay_s = delay_s = round(run[0].time_s - self._returned_s)
            if delay_s > declared_s + DELAY_TOLERANCE_S:
                finding.warnings.append(
                    f"its compressor started {delay_s} s after its power returned, but its "
                    f"restart_delay_s is {declared_s:g}; raise that to {delay_s} or more. A "
                    "thermostat that was satisfied just after the cut also delays the start, so "
                    "check again if the figure surprises you"
                )

    def _first_run(self) -> tuple[Sample, Sample] | None:
        """The first reading of a run, and the one that shows it to be more than a pulse."""
        first = None
        for sample in self._power:
            if sample.time_s < self._returned_s:
                continue
            if not is_running(sample.value, self._spec.running_above_w):
                first = None
            elif first is None:
                first = sample
            elif sample.time_s - first.time_s >= SHORTEST_RUN_S:
                return first, sample
        return None

    def _why_no_start(self) -> str:
        watched_s = math.floor(max(self._power[-1].time_s - self._returned_s, 0))
        text = f"no run was seen in the {watched_s} s of readings after its power returned"
        if watched_s <= self._spec.restart_delay_s + DELAY_TOLERANCE_S:
            return text
        return (
            f"{text}; unless its thermostat had stopped it, its restart_delay_s of "
            f"{self._spec.restart_delay_s:g} is too short. See that the fridge cools again"
        )


async def wait_for_restarts(
    watches: Collection[RestartWatch],
    clock: Clock,
    is_stopped: Callable[[], bool],
    tell: Callable[[str], None],
) -> None:
    """Wait until each compressor has started or has had its time, or the operator stops it."""

    def is_over() -> bool:
        return is_stopped() or all(watch.is_over(clock.now()) for watch in watches)

    if not is_over():
        tell("Waiting for the compressors to start again. Ctrl-C ends the wait.")
    while not is_over():
        await clock.sleep(1.0)
