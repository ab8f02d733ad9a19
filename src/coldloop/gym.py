"""A simulated trial as a Gymnasium environment. It needs the extra `gym`.

gymnasium.make("coldloop.gym:coldloop/Trial-v0", config="island-60hz")
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coldloop.api.stepper import Stepper
from coldloop.control import Action, Decision, Snapshot
from coldloop.errors import ColdloopError, InputError
from coldloop.grids.event import COLLAPSE_SHARE
from coldloop.settings import ConfigSource

try:
    import gymnasium
    from gymnasium import spaces
except ModuleNotFoundError as error:
    error.add_note("coldloop.gym needs the extra gym: pip install 'coldloop[gym]'")
    raise

Observation = dict[str, Any]

_MOST_W = 1e9
_MOST_SPARE_S = 86_400.0
_REASON = "the agent's action"


def frequency_reward(snapshot: Snapshot) -> float:
    """Minus the square of the frequency's deviation from nominal, in Hz².

    A missing frequency counts as a collapse. Otherwise an agent could gain by driving the
    frequency so far off that the meter is no longer believed.
    """
    if snapshot.frequency_hz is None:
        return -((COLLAPSE_SHARE * snapshot.nominal_hz) ** 2)
    return -((snapshot.frequency_hz - snapshot.nominal_hz) ** 2)


class TrialEnv(gymnasium.Env[Observation, ArrayLike]):
    """An episode is the control phase of one trial, and a step is one control cycle.

    An action has a 1 for each fridge that should be off. The guard rules on it.

    Args:
        config: The name of a bundled config, the path of a file, or a dict with the same tables.
        overrides: Values that replace the config's, by dotted key, as `--set` gives them.
        reward: Gives a step's reward from the snapshot that follows the step.
        render_mode: Must be None. A record's report has the plots.
        options: `out`, `model`, `grid` and `drivers`, as a `Stepper` takes them.
    """

    def __init__(
        self,
        config: ConfigSource = "island-60hz",
        overrides: Mapping[str, Any] = {},
        *,
        reward: Callable[[Snapshot], float] = frequency_reward,
        render_mode: None = None,
        **options: Any,
    ) -> None:
        if not callable(reward):
            raise InputError("reward: give a function that takes a snapshot and returns a number")
        if render_mode is not None:
            raise InputError("render_mode: there is none; give out=, and open a trial's report")
        self.stepper = Stepper(config, overrides, **options)
        self._reward = reward
        self._began_s = 0.0
        trial = self.stepper.config
        self._count = count = len(trial.fridge) + trial.simulated_fridges
        nominal_hz = trial.grid.nominal_hz
        self.action_space = spaces.MultiBinary(count)
        self.observation_space = spaces.Dict(
            {
                "deviation_hz": spaces.Box(-nominal_hz, nominal_hz, (1,)),
                "has_frequency": spaces.MultiBinary(1),
                "request_w": spaces.Box(-_MOST_W, _MOST_W, (1,)),
                "elapsed_s": spaces.Box(0.0, np.finfo(np.float32).max, (1,)),
                "power_w": spaces.Box(0.0, _MOST_W, (count,)),
                "spare_s": spaces.Box(0.0, _MOST_SPARE_S, (count,)),
                "can_shed": spaces.MultiBinary(count),
                "shed": spaces.MultiBinary(count),
                "can_restore": spaces.MultiBinary(count),
            }
        )

    @property
    def snapshot(self) -> Snapshot:
        """All that a policy would see now. The observation is a part of it."""
        if self.stepper.snapshot is None:
            raise ColdloopError("no trial has begun; call reset() first")
        return self.stepper.snapshot

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin the trial with this seed, or else with a random one. The info has its `seed`."""
        if options:
            raise InputError("options: there are none; give overrides= as you make the environment")
        super().reset(seed=seed)
        if seed is None:
            seed = int(self.np_random.integers(2**31))
        self._began_s = self.stepper.reset(seed).time_s
        return self._observation(), {"seed": seed}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Carry out one cycle. The episode terminates as control ends."""
        wanted = np.asarray(action)
        is_off = wanted == 1
        if wanted.shape != (self._count,) or np.count_nonzero(wanted != is_off):
            raise InputError(f"action: give a 0 or a 1 for each of the {self._count} fridges")
        decisions = [
            Decision(fridge, Action.SHED if is_off[fridge] else Action.RESTORE, _REASON)
            for fridge in (is_off != self.snapshot.shed).nonzero()[0].tolist()
        ]
        has_ended = self.stepper.step(decisions) is None
        return self._observation(), float(self._reward(self.snapshot)), has_ended, False, {}

    def close(self) -> None:
        self.stepper.close()

    def _observation(self) -> Observation:
        snapshot = self.snapshot
        frequency_hz, nominal_hz = snapshot.frequency_hz, snapshot.nominal_hz
        deviation_hz = 0.0 if frequency_hz is None else frequency_hz - nominal_hz
        return {
            "deviation_hz": _within(deviation_hz, nominal_hz),
            "has_frequency": np.array([frequency_hz is not None], np.int8),
            "request_w": _within(snapshot.request_w or 0.0, _MOST_W),
            "elapsed_s": np.array([snapshot.time_s - self._began_s], np.float32),
            "power_w": _from_zero_to(snapshot.fridges.power_w, _MOST_W),
            "spare_s": _from_zero_to(snapshot.spare_s, _MOST_SPARE_S),
            "can_shed": snapshot.can_shed.astype(np.int8),
            "shed": snapshot.shed.astype(np.int8),
            "can_restore": snapshot.can_restore.astype(np.int8),
        }


def _within(value: float, most: float) -> NDArray[np.float32]:
    return np.array([min(max(value, -most), most)], np.float32)


def _from_zero_to(values: NDArray[np.float64], most: float) -> NDArray[np.float32]:
    """The values, clipped to that range. An unknown one becomes 0."""
    clipped: NDArray[np.float64] = np.fmin(np.fmax(values, 0.0), most)
    return clipped.astype(np.float32)


gymnasium.register("coldloop/Trial-v0", entry_point="coldloop.gym:TrialEnv")
