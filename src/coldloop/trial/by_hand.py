"""A virtual trial that waits in each cycle of control for its caller's decisions.

The trial is the one that `run` runs, on a thread of its own. Its policy passes each snapshot of
control to the caller and blocks until the decisions come back. So the two threads take turns, and
the virtual clock stands still while the caller thinks.
"""

import contextvars
import threading
from collections.abc import Iterable, Mapping
from pathlib import Path
from queue import SimpleQueue

from coldloop.bench.operator import Operator
from coldloop.control import Decision, Policy, Snapshot
from coldloop.site.build import build_site
from coldloop.site.config import TrialConfig
from coldloop.site.played import Logs, fit_script
from coldloop.trial.run import conduct


class _Handover(Policy):
    """In control the caller decides. Everything else is left to the policy that it wraps."""

    def __init__(self, policy: Policy, operator: Operator, stops_after_control: bool) -> None:
        super().__init__()
        self.snapshots: SimpleQueue[Snapshot | None] = SimpleQueue()
        self.decisions: SimpleQueue[list[Decision]] = SimpleQueue()
        self.after_control: Snapshot | None = None
        """The first snapshot after control, which shows what the last decisions did."""
        self.waits_for_report = policy.waits_for_report  # type: ignore[misc]
        self.learns_in_observation = policy.learns_in_observation  # type: ignore[misc]
        self._policy, self._operator = policy, operator
        self._stops_after_control = stops_after_control
        self._has_controlled = False

    def decide(self, snapshot: Snapshot) -> Iterable[Decision]:
        if snapshot.active:
            self._has_controlled = True
            self.snapshots.put(snapshot)
            return self.decisions.get()
        if self._has_controlled and self.after_control is None:
            self.after_control = snapshot
            if self._stops_after_control:
                self._operator.stop("the end of control")
        return self._policy.decide(snapshot)

    def battery_support_w(self) -> float | None:
        return self._policy.battery_support_w()

    def gauges(self) -> Mapping[str, float]:
        return self._policy.gauges()

    def thresholds_hz(self, nominal_hz: float) -> Mapping[str, float]:
        return self._policy.thresholds_hz(nominal_hz)

    def warning(self) -> str | None:
        return self._policy.warning()


class SteppedTrial:
    """One trial, which starts as this is made. Call `next_snapshot` and `decide` in turn.

    With no `out` it has no record, and so it stops as soon as control has ended.
    """

    def __init__(
        self, config: TrialConfig, logs: Logs, policy: Policy, out: str | Path | None, label: str
    ) -> None:
        self.run_dir: Path | None = None
        """The record's folder, once the trial has ended."""
        self._operator = Operator()
        self._handover = _Handover(policy, self._operator, stops_after_control=out is None)
        self._error: BaseException | None = None
        self._thread = threading.Thread(
            target=contextvars.copy_context().run,
            args=(self._run, config, logs, out, label),
            name="coldloop-stepper",
            daemon=True,
        )
        self._thread.start()

    def _run(self, config: TrialConfig, logs: Logs, out: str | Path | None, label: str) -> None:
        try:
            config, warnings = fit_script(config, logs)
            site = build_site(config, logs, arm=False)
            self.run_dir = conduct(
                config, site, logs, self._handover, self._operator, warnings, out, label
            )
        except BaseException as error:
            self._error = error
        finally:
            self._handover.snapshots.put(None)

    @property
    def after_control(self) -> Snapshot | None:
        return self._handover.after_control

    def next_snapshot(self) -> Snapshot | None:
        """Wait for the next cycle of control. None means that the trial has ended."""
        return self._handover.snapshots.get()

    def decide(self, decisions: list[Decision]) -> None:
        self._handover.decisions.put(decisions)

    def finish(self) -> None:
        """Stop the trial if it still runs, wait for its release, and raise what it raised."""
        self._operator.stop("the stepper, before control had ended")
        self.decide([])
        if threading.current_thread() is not self._thread:  # a finalizer may run on any thread
            self._thread.join()
        error, self._error = self._error, None
        if error:
            raise error
