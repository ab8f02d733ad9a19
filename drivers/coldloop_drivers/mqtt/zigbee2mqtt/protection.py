"""What plugs behind Zigbee2MQTT expose about switching themselves off."""

from typing import Any

from coldloop_drivers.mqtt.payload import Document, find

ALARMS = {
    "overload_protection": "overload",  # Sonoff. On other plugs it is a setting
    "device_overheated": "overheating",
    "emergency_overcurrent": "overload",  # Sber
    "emergency_overheat": "overheating",
    "emergency_overvoltage": "overvoltage",
    "emergency_undervoltage": "undervoltage",
}
"""The cause of a trip, by the property that then is true or "Alarm Active"."""
_FAULT_KEYS = ("fault", "faults")
_FAULTS = {
    "overload": ("over_current", "over_power", "overload", "ov_cr", "ov_pwr", "short_circuit"),
    "overvoltage": ("over_voltage", "ov_vol"),
    "undervoltage": ("under_voltage", "undervoltage"),
    "leakage current": ("leakage",),
    "overheating": ("temp", "overheat"),
}
"""The words by which Tuya's breakers name each cause in `fault` or `faults`."""

POWER_ON_KEYS = ("power_outage_memory", "power_on_behavior")
_SWITCHES_OFF = {
    "auto_off": "switches the fridge off after 20 min under 2 W",
    "charging_protection": "switches an idle fridge off",
    "countdown_to_turn_off": "ends each ON",
    "inching": "reverses its relay after a set time",
    "inching_control_set": "reverses its relay after a set time",
    "interlock": "opens one relay whenever the other closes",
    "overload_protection": "has a minimum power or current, which switches an idle fridge off",
}
SETTINGS = (*POWER_ON_KEYS, *_SWITCHES_OFF)
_ENABLING_FIELDS = (
    "state",
    "inching_control",
    "inching_control_1",
    "enable_min_power",
    "enable_min_current",
)
"""The fields that turn on a setting which is an object."""


def trip_cause(message: Document) -> str | None:
    for key, cause in ALARMS.items():
        if message.get(key) is True or message.get(key) == "Alarm Active":
            return cause
    faults = " ".join(str(message[key]) for key in _FAULT_KEYS if key in message).lower()
    for cause, words in _FAULTS.items():
        if faults and any(word in faults for word in words):
            return cause
    return None


def problem(key: str, setting: Any) -> str | None:
    """What is wrong with this value of one of SETTINGS, if anything."""
    if key in POWER_ON_KEYS:
        # Aqara's is true or false. True restores the last state, which is the best that it offers.
        if setting is True or setting == "on":
            return None
        right = "true" if setting is False else '"on"'
        return (
            f"it may stay off after a power cut ({key} {setting!r:.40}); "
            f"set {key} to {right} in Zigbee2MQTT"
        )
    if not _is_enabled(key, setting):
        return None
    what = "those minimums" if key == "overload_protection" else key
    return f"its {key} {_SWITCHES_OFF[key]}; turn {what} off in Zigbee2MQTT"


def _is_enabled(key: str, setting: Any) -> bool:
    if isinstance(setting, dict):
        return any(find(setting, [field]) in ("ON", "ENABLE") for field in _ENABLING_FIELDS)
    if key == "overload_protection":  # a plain number is an upper limit
        return False
    return setting is True or setting == "ON" or (isinstance(setting, float) and setting > 0)
