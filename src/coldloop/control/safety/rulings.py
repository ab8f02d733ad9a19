"""What the guard makes of a decision, and why. Records hold these texts, so they never change."""

from enum import StrEnum
from typing import NamedTuple

from coldloop.control.snapshot import Action


class Verdict(StrEnum):
    ACCEPTED = "accepted"
    REFUSED = "refused"
    OVERRIDE = "override"
    """A restore that heeds neither the minimum off time nor the restart queue."""


class Reason(StrEnum):
    """The guard's own reasons. It also passes on a policy's, the meter's and the model's doubts."""

    STOPPING = "the run is stopping"
    UNTRUSTED = "its readings are stale or implausible"
    UNEXPLAINED = "the model no longer explains it"
    NEAR_LIMIT = "it is near its limit"
    EXCLUDED = "the operator excluded it"
    LAPSED = "its plug did not confirm or keep the OFF"
    FIRST_SHED = "its first shed is kept brief"
    TEST_SHED = "a test of how it restarts"
    TEST_IS_OVER = "its test is over"
    DOOR = "its door is open"
    DEFROST = "it seems to defrost, or has yet to cool after a defrost"
    DEFROST_IS_DUE = "a defrost may be due"
    LONG_OFF_PERIOD = "it has been off for unusually long"
    AT_FLOOR = "it is at its lower limit"
    FOUND_OFF = "its plug is off, though nobody asked for that"
    LEFT_OFF = "an earlier run left it off"

    # Only as objections to a shed:
    BEING_RESTORED = "it is being restored"
    OPENED_LATELY = "its plug has switched itself off within the last hour"
    MINIMUM_ON_TIME = "it has not run for its minimum on time"
    NOT_COLD_YET = "its first shed waits until it has cooled"
    NOT_SEEN_TO_COOL = "it has not been seen to cool since its last shed"
    SHED_TOO_OFTEN = "it has been shed as often as it may be in an hour"
    UNKNOWN_OFF_TIME = "its OFF time is unknown"
    TOO_LITTLE_TIME = "it is too near its limit"


class Ruling(NamedTuple):
    """A decision, the policy's or the guard's own, and what became of it."""

    fridge: int
    action: Action
    by_policy: bool
    verdict: Verdict
    reason: str
