"""A simulated trial from Python, one control cycle at a time."""

import operator
import weakref
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from coldloop import plugins
from coldloop.api.trials import FinishedTrial, with_plugins
from coldloop.control import Action, Decision, OffTimeModel, Policy, Snapshot
from coldloop.control.policies.simplest import NoPolicy
from coldloop.devices import Driver
from coldloop.errors import ColdloopError, InputError
from coldloop.grids import Grid
from coldloop.metrics.trial import measure
from coldloop.records.trial import RecordedTrial
from coldloop.settings import Config, ConfigSource, check, config_name, load_config
from coldloop.site.config import PolicySettings, TrialConfig
from coldloop.site.played import load_logs
from coldloop.trial.by_hand import SteppedTrial
from coldloop.trial.run import preflight
from coldloop.trial.series import is_virtual

_BY_HAND = "by-hand"
"""The policy's name in the record of a trial that was given none."""


class Stepper:
    """Runs the trial that `run` runs, but takes each cycle's decisions from you.

    They pass the guard as any policy's do. The config's own policy is not used.

    Args:
        config: The name of a bundled config, the path of a file, or a dict with the same tables.
        overrides: Values that replace the config's, by dotted key, as `--set` gives them.
        out: The folder in which each trial's record gets a folder of its own. None keeps no record.
        model: Replaces the OFF-time model, as in `run`.
        grid: Replaces the simulated lab's grid, as in `run`.
        drivers: The driver of each scheme, as in `run`. Each must be a model.
    """

    def __init__(
        self,
        config: ConfigSource,
        overrides: Mapping[str, Any] = {},
        *,
        out: str | Path | None = None,
        model: str | type[OffTimeModel] | None = None,
        grid: str | type[Grid] | None = None,
        drivers: Mapping[str, str | type[Driver]] = {},
    ) -> None:
        if isinstance(overrides, Mapping):  # or else load_config refuses them
            overrides = with_plugins(overrides, model=model, grid=grid)
        with plugins.using_drivers(drivers):
            self.config = load_config(TrialConfig, config, overrides)
            if not is_virtual(self.config):
                raise InputError(
                    "a Stepper's clock stands still between steps, which real or emulated devices "
                    "cannot do; remove their addresses, [lab.wire] and speed, or use coldloop.run"
                )
            self._logs = load_logs(self.config.logs)
            preflight(self.config, self._logs)
        self.snapshot: Snapshot | None = None
        """The newest snapshot. Once control has ended, it is the first one after control."""
        self.result: FinishedTrial | None = None
        """The figures of the trial that has just ended, if it has a record."""
        self._out, self._label, self._drivers = out, config_name(config), drivers
        self._trial: SteppedTrial | None = None
        self._finalizer: weakref.finalize[[], Stepper] | None = None

    def reset(self, seed: int | None = None, *, policy: Policy | None = None) -> Snapshot:
        """Begin a new trial, run it up to control, and give the first snapshot of control.

        Args:
            seed: The trial's seed, instead of the config's.
            policy: The policy object that you will step, if it learns before control or has any
                of the optional members. It is called as in `run`, but for `decide` during control.
        """
        if policy is not None and not isinstance(policy, Policy):
            raise InputError(f"policy: give a policy object, such as MyPolicy(), not {policy!r}")
        seed = self.config.seed if seed is None else check(Config, {"seed": seed}, "reset").seed
        config = self.config.model_copy(update={"seed": seed})
        if self._out is not None:
            config = config.model_copy(update={"policy": _as_recorded(policy)})
        self.close()
        self.snapshot = self.result = None
        with plugins.using_drivers(self._drivers):
            trial = SteppedTrial(config, self._logs, policy or NoPolicy(), self._out, self._label)
        self._trial = trial
        snapshot = self._advance(trial)
        if snapshot is None:
            raise ColdloopError("the trial ended before control began")
        # The trial must also end if this stepper is dropped, or Python exits. At exit the newest
        # finalizer runs first, so this one is made after that of the trial's scratch folder.
        self._finalizer = weakref.finalize(self, trial.finish)
        return snapshot

    def step(self, decisions: Iterable[Decision]) -> Snapshot | None:
        """Carry out one cycle, and give the next snapshot, or None when control has ended.

        Args:
            decisions: What a policy's `decide` gives for the last snapshot; `[]` for no change.
        """
        if self._trial is None or self.snapshot is None:
            raise ColdloopError("no trial is in control; call reset() to begin one")
        self._trial.decide(_checked(decisions, fridges=len(self.snapshot.shed)))
        return self._advance(self._trial)

    def close(self) -> None:
        """End the trial, if one is running: its fridges are released and its record is closed."""
        trial, self._trial = self._trial, None
        if trial is None:
            return
        if self._finalizer:
            self._finalizer.detach()
        trial.finish()
        self.snapshot = trial.after_control or self.snapshot
        if trial.run_dir:
            self.result = FinishedTrial(**vars(measure(RecordedTrial(trial.run_dir))))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _advance(self, trial: SteppedTrial) -> Snapshot | None:
        try:
            snapshot = trial.next_snapshot()
        except BaseException:  # after an interrupt, snapshots and decisions would be out of step
            self.close()
            raise
        if snapshot is None:
            self.close()
        else:
            self.snapshot = snapshot
        return snapshot


def _as_recorded(policy: Policy | None) -> PolicySettings:
    """The [policy] table for the record, which must not name the config's unused policy."""
    if policy is None:
        return PolicySettings.model_construct(name=_BY_HAND)
    name = plugins.name_of("policies", type(policy))
    settings = policy.settings.model_dump(mode="json", exclude_none=True)
    return check(PolicySettings, {"name": name, name: settings}, "policy")


def _checked(decisions: Iterable[Decision], fridges: int) -> list[Decision]:
    """Refuse bad decisions before the trial sees them, so that it can go on."""
    if not isinstance(decisions, Iterable) or isinstance(decisions, Decision):
        raise InputError(f"step: give a list of decisions, or [] for none, not {decisions!r:.60}")
    checked = []
    for decision in decisions:
        try:
            fridge, action, reason = decision
            checked.append(Decision(operator.index(fridge), Action(action), reason))
        except (TypeError, ValueError):
            raise InputError(
                f"step: {decision!r:.80} is not a decision; give one such as "
                'Decision(0, Action.SHED, "the frequency is low")'
            ) from None
        if not 0 <= fridge < fridges:
            raise InputError(f"step: there is no fridge {fridge}; give 0 to {fridges - 1}")
    return checked
