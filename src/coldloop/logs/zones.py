"""Wall-clock stamps, and the hours that daylight saving repeats or skips."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from coldloop.arrays import Ints
from coldloop.logs import names
from coldloop.logs.stamps import ZONE_HOURS
from coldloop.logs.time_units import DAY, SECOND

_HOUR = 3600 * SECOND
_SLOT = _HOUR // 4
"""Clocks change on a quarter of an hour."""
_EPOCH = datetime(1970, 1, 1)
# Europe changes at one instant, so the local hour gives the offset away. Elsewhere it does not.
TELLING_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Helsinki")
_OTHER_ZONES = ("America/New_York", "Australia/Sydney", "Pacific/Auckland")
_AREA_AND_PLACE = re.compile(
    r"(?i)(?<![a-z])(Africa|America|Antarctica|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian"
    r"|Pacific|US)(/[\w+-]+){1,2}"
)
_ZONES_WITH_SUMMER_TIME = {
    "CET CEST MEZ MESZ": "Europe/Berlin",
    "EET EEST": "Europe/Helsinki",
    "WET WEST BST": "Europe/London",
    "EST EDT ET Eastern": "America/New_York",
    "CST CDT CT": "America/Chicago",
    "MST MDT MT Mountain": "America/Denver",
    "PST PDT PT Pacific": "America/Los_Angeles",
}


def zone_called(name: str) -> ZoneInfo | None:
    """The zone of this name, in any letter case."""
    key = _zone_keys().get(name.strip().lower())
    return ZoneInfo(key) if key else None


@cache
def _zone_keys() -> dict[str, str]:
    return {key.lower(): key for key in available_timezones()}


def zone_named_in(name: str, wall: Ints, notes: list[str]) -> ZoneInfo | int | None:
    """The zone in a header, or its offset east of UTC: `Europe/Oslo`, `CET` or `GMT-05:00`."""
    if match := _AREA_AND_PLACE.search(name):
        if zone := zone_called(match[0]):
            return zone
        notes.append(f"the header's zone {match[0]} is unknown; give --timezone")
        return None
    if match := re.search(r"(?i)(?:utc|gmt) ?([+-])(\d\d?):?(\d\d)?", name):
        offset = (int(match[2]) * 60 + int(match[3] or 0)) * 60 * SECOND
        return offset if match[1] == "+" else -offset
    if names.has(name, frozenset({"utc", "gmt"})):
        return 0
    # In lower case, `est` or `west` is a zone only if it stands alone in brackets.
    words = re.findall(r"[A-Za-z]+", re.sub(r"[(\[][a-z/]+[)\]]", lambda m: m[0].upper(), name))
    for spellings, key in _ZONES_WITH_SUMMER_TIME.items():
        if not (found := [word for word in words if word in spellings.split()]):
            continue
        zone, hours = ZoneInfo(key), ZONE_HOURS.get(found[0].lower())
        if len(set(found)) > 1 or hours is None or guess_zone(wall):
            return zone
        if any(_offsets(int(time), zone)[0] != hours * _HOUR for time in (wall[0], wall[-1])):
            notes.append(
                f"took {found[0]} as UTC{hours:+} all year; if the clock follows summer time, "
                f"give --timezone {key}"
            )
        return hours * _HOUR
    return None


def as_datetime(time: int, zone: tzinfo | None) -> datetime:
    """UTC in a zone's terms; with no zone, a wall clock's time as it was written."""
    moment = _EPOCH + timedelta(microseconds=int(time))
    return moment.replace(tzinfo=UTC).astimezone(zone) if zone else moment


def _offsets(wall: int, zone: ZoneInfo) -> list[int]:
    """Before and after a change. The first is larger in a repeated hour, less in a skipped one."""
    moment = as_datetime(wall, None)
    offsets = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return [offset // timedelta(microseconds=1) for offset in offsets]


def is_newest_first(time: Ints) -> bool:
    return bool((time[1:] < time[:-1]).sum() > (time[1:] > time[:-1]).sum())


def guess_zone(wall: Ints) -> ZoneInfo | None:
    """A zone whose clocks change just where the stamps jump by an hour, if they do."""
    wall = wall[::-1] if is_newest_first(wall) else wall
    steps = np.diff(wall)
    if not (steps > 0).any():
        return None
    slack = min(max(3 * int(np.median(steps[steps > 0])), 300 * SECOND), _HOUR + 1)
    jumps = np.flatnonzero((steps < slack - _HOUR) | ((steps > _HOUR) & (steps < _HOUR + slack)))
    # The first Sunday of 1970 came three days after its beginning.
    on_sunday_night = (wall[jumps] - 3 * DAY) % (7 * DAY) < 4 * _HOUR
    for row in jumps[on_sunday_night & (steps[jumps] >= -_HOUR)][:1000]:
        before, after = int(wall[row]), int(wall[row + 1])
        for zone in map(ZoneInfo, TELLING_ZONES + _OTHER_ZONES):
            early, late = _offsets(before, zone), _offsets(after, zone)
            repeats = after <= before and early[0] > early[1] and late[0] > late[1]
            if repeats or (early[0] == early[1] < late[0] == late[1]):
                return zone
    return None


def to_utc(wall: Ints, zone: ZoneInfo, notes: list[str]) -> Ints:
    """The stamps of one series, oldest first. Their order tells a repeated hour's two apart."""
    slots = wall // _SLOT
    changes = np.flatnonzero(np.diff(slots, prepend=slots[0] - 1))
    distinct, which = np.unique(slots[changes], return_inverse=True)
    offsets = np.array([_offsets(slot * _SLOT, zone) for slot in distinct.tolist()])
    early, late = np.repeat(offsets[which], np.diff(changes, append=len(wall)), axis=0).T
    if (skipped := early < late).any():
        notes.append(
            f"{as_datetime(wall[skipped.argmax()], None)} does not exist in {zone.key}, where the "
            "clocks went forward; check --timezone"
        )
    utc: Ints = wall - early
    edges = np.flatnonzero(np.diff(early > late, prepend=False, append=False))
    for first, end in edges.reshape(-1, 2):
        steps = np.diff(wall[first:end])
        if len(steps) and (steps.min() < -60 * SECOND or not steps.any()):
            first += steps.argmin() + 1
        else:
            notes.append(
                f"{as_datetime(wall[first], None)} comes twice in {zone.key} but once in the log; "
                f"assumed the {'first' if first else 'second'} of the two"
            )
            if first > 0:  # the log came into this hour from before it
                continue
        utc[first:end] = wall[first:end] - late[first:end]
    return utc
