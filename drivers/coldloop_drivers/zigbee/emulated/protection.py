"""How each make of plug tells of a trip, and the settings by which it switches itself off."""

import base64

from coldloop_drivers.zigbee import ids
from coldloop_drivers.zigbee.emulated.devices import Value, ZclDevice
from coldloop_drivers.zigbee.ids import Attribute, Cluster

_CURRENT_OVERLOAD = 1
"""The code of the standard's alarm, and the number of its bit in the mask."""
_SOUND: dict[Attribute, int] = {ids.TUYA_FAULT: 0, ids.SONOFF_FAULT: 0x06020000}
_OVERLOADED: dict[Attribute, int] = {ids.TUYA_FAULT: 1, ids.SONOFF_FAULT: 0x06020004}
_AQARA_IDLE, _SONOFF_IDLE = (2.0, 1200.0), (0.1, 10.0)
"""Under how many watts an idle plug switches off, and after how many seconds."""


class Protection:
    """Adds its make's attributes to `plug`. A test changes a setting there."""

    def __init__(self, plug: ZclDevice) -> None:
        self._plug = plug
        own: dict[Attribute, Value]
        if plug.profile.aqara_memory:
            own = {ids.AQARA_AUTO_OFF: 0}
        elif plug.profile.timer == "tuya":
            own = {ids.TUYA_FAULT: _SOUND[ids.TUYA_FAULT], ids.TUYA_INCHING: "AAAA"}
        elif "SONOFF" in plug.profile.makers:
            no_limits = bytes([4, 3, 0, 0, 0])
            own = {ids.SONOFF_FAULT: _SOUND[ids.SONOFF_FAULT], ids.SONOFF_LIMITS: no_limits}
        elif plug.profile.power:
            own = {ids.ALARM_COUNT: 0, ids.ALARM_MASK: 0}
        else:
            own = {}
        plug.attributes |= own

    def show(self, is_overloaded: bool) -> None:
        """Tell of an overload, or of its end. An Aqara plug tells nothing."""
        plug = self._plug
        for attribute, value in (_OVERLOADED if is_overloaded else _SOUND).items():
            if plug.attributes.get(attribute, value) != value:
                plug.attributes[attribute] = value
                if plug.reports:
                    plug.report(attribute)
        mask = plug.attributes.get(ids.ALARM_MASK)
        is_enabled = isinstance(mask, int) and mask >> _CURRENT_OVERLOAD & 1
        if is_overloaded and is_enabled and plug.reports and Cluster.ALARMS in plug.bound:
            plug.send_alarm(_CURRENT_OVERLOAD, Cluster.ELECTRICAL)

    def inching_s(self) -> int | None:
        """How long after each ON it switches off, if it does."""
        text = self._plug.attributes.get(ids.TUYA_INCHING)
        setting = base64.b64decode(text) if isinstance(text, str) else b""
        return int.from_bytes(setting[1:3], "big") if setting[:1] == b"\x01" else None

    def idle_limit(self) -> tuple[float, float] | None:
        """None unless it is set to switch an idle load off."""
        if self._plug.attributes.get(ids.AQARA_AUTO_OFF):
            return _AQARA_IDLE
        limits = self._plug.attributes.get(ids.SONOFF_LIMITS)
        if isinstance(limits, bytes) and any(flags & 0b10 for flags in limits[2:5:2]):
            return _SONOFF_IDLE
        return None
