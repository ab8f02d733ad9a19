"""The settings by which a Tasmota plug leaves a fridge without power, with their remedies."""

from typing import Any

from coldloop_drivers.mqtt.payload import Document, find

_ON_AT_BOOT, ON_AFTER_PULSE_TIME = 1, 5
_BAD_POWER_ON_STATES: dict[float, str] = {
    0: "it stays off after a power cut",
    2: "a power cut reverses its relay",
    3: "it stays off after a power cut during a shed",
    4: "its relay cannot be switched",
    ON_AFTER_PULSE_TIME: "it stays off after a power cut, since it has no PulseTime",
}
_MOST_TENTHS, _SECONDS_OFFSET = 111, 100
"""Up to 111, a PulseTime counts tenths of a second. Above that, it is the seconds plus 100."""
_DEFAULT_LEASE_S, _LONGEST_LEASE_S, _MARGIN_S = 180, 900, 20
_TIMER_OFF, _TIMER_TOGGLE = 0, 2
_STATES = {"ON": "ON", "1": "ON", "OFF": "OFF", "0": "OFF"}


def state(text: Any) -> Any:
    """ON or OFF for the usual values of `StateText`. Anything else is returned as it is."""
    return _STATES.get(text.upper(), text) if isinstance(text, str) else text


def pulse_s(pulse_time: Any) -> float:
    """The duration in an answer to `PulseTime`, or 0 if none is set."""
    if not isinstance(value := find(pulse_time, ["Set"]), float):
        return 0.0
    return value / 10 if value <= _MOST_TENTHS else value - _SECONDS_OFFSET


def pulse_remedy(channel: int | None, lease_s: float) -> str:
    duration_s = round(lease_s) + _MARGIN_S
    return (
        f"set PulseTime{channel} {duration_s + _SECONDS_OFFSET}, which means {duration_s} s, for a "
        f"lease of {lease_s:g} s, or set PowerOnState {_ON_AT_BOOT} and PulseTime{channel} 0"
    )


def power_on_problems(power_on: Any, duration_s: float, channel: int | None) -> list[str]:
    """`duration_s` is that of the PulseTime."""
    found = []
    if power_on == ON_AFTER_PULSE_TIME and duration_s:
        # In this state the PulseTime ends in ON, and it starts again at each OFF and each boot.
        remedy = pulse_remedy(channel, _DEFAULT_LEASE_S)
        if duration_s < _DEFAULT_LEASE_S:
            return [f"its PulseTime ends each OFF after {duration_s:g} s, within a lease; {remedy}"]
        if duration_s > _LONGEST_LEASE_S + _MARGIN_S:
            how_long = f"{duration_s:g} s ({duration_s / 3600:.2g} h)"
            return [f"its PulseTime keeps it off for {how_long} after a power cut; {remedy}"]
        return []
    if isinstance(power_on, float) and power_on in _BAD_POWER_ON_STATES:
        why = _BAD_POWER_ON_STATES[power_on]
        found.append(f"{why} (PowerOnState {power_on:g}); set PowerOnState {_ON_AT_BOOT}")
    if duration_s:
        found.append(f"its PulseTime ends each ON after {duration_s:g} s; set PulseTime{channel} 0")
    return found


def interlock_problems(answer: Document, channel: int | None) -> list[str]:
    """Tasmota answers `Interlock` with, say, {"Interlock": "ON", "Groups": "1,2 3,4"}."""
    relays = str(answer.get("Groups", channel)).replace(",", " ").split()
    if state(answer.get("Interlock")) == "ON" and str(channel) in relays:
        return ["its Interlock opens one relay whenever another closes; set Interlock 0"]
    return []


def timer_problems(answer: Document, channel: int | None) -> list[str]:
    """From the answer to `Timers`, which lists the daily schedule."""
    if state(answer.get("Timers")) != "ON":
        return []
    return [
        f"its {name:.10} switches it off by the time of day; set Timers 0"
        for name, timer in answer.items()
        if find(timer, ["Enable"]) == 1
        and find(timer, ["Output"]) == channel
        and find(timer, ["Action"]) in (_TIMER_OFF, _TIMER_TOGGLE)
    ]
