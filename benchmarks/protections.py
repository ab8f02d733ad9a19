"""How to take each protection out of the guard, so that the harm campaign can be seen to fail."""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Removal:
    kinds: tuple
    """The kinds of `real-fleet` that the protection is for."""
    overrides: dict = field(default_factory=dict)
    """Config keys, as for --set."""
    patches: dict = field(default_factory=dict)
    """What to put in the place of each name under `coldloop.control`, as `mock.patch` does."""
    backup: str = ""
    """Another protection, which can stand in for this one if the hazard is small."""


def nothing(*_, **__):
    return None


def swing_as_read(times_s, temperatures_c, start_s, *_):
    samples = zip(times_s, temperatures_c, strict=True)
    read_c = [value_c for at_s, value_c in samples if at_s >= start_s]
    return (min(read_c), max(read_c), 0.0) if len(set(read_c)) > 1 else None


def take_cooling_on_trust(watch, *_):
    watch.is_awaited = False


def reserve_for_command_only(guard, delay_s):
    return 0 * delay_s + guard.command_timeout_s


def whole_lease(lease, time_s, spare_s, guard):
    lease.sent_for_s = guard.lease_s
    return True


NO_DOUBTS = {"safety.outlook.why_unexplained": lambda *_: ""}
EMPTY = ("empty", "delayed")

PROTECTIONS = {
    "margins": Removal(
        EMPTY, overrides={"guard.sensor_error_c": 0, "guard.door_rise_c": 0}, backup="lag"
    ),
    "lease-time": Removal(
        EMPTY,
        overrides={"guard.lease_s": 900},
        patches={"safety.leases.Lease._plan_timer": whole_lease},
        backup="margins",
    ),
    "restart-delay": Removal(
        ("delayed", "long-delay"),
        patches={"safety.limits.GuardSettings.reserve_s": reserve_for_command_only},
        backup="margins",
    ),
    "lag": Removal(("lagging",), patches={"estimate.history.fit_swing": swing_as_read}),
    "defrosts": Removal(
        ("timed-defrost", "power-up-defrost"), patches={"estimate.defrosts.Defrosts.begin": nothing}
    ),
    "seen-to-cool": Removal(
        ("power-up-defrost",),
        patches={"estimate.tracker.follow_cooling": take_cooling_on_trust},
    ),
    "doubts": Removal(
        ("modulating", "swapped", "two-compressors"), patches=NO_DOUBTS, backup="blind-caps"
    ),
    "blind-caps": Removal(
        ("modulating", "turned-off-blind", "two-speed"),
        patches={"safety.guard.Guard._longest_s": lambda *_: math.inf},
        backup="doubts",
    ),
    "ceiling": Removal(("failed",), overrides={"guard.ceiling_c": 40}),
    "shared-limit": Removal(("freezer",), overrides={"guard.most_above_thermostat_c": 10}),
}
