"""Cluster Library frames to and from plain values. No I/O, and no cache."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from zigpy.zcl import foundation

from coldloop_drivers.zigbee.ids import Attribute, DataType, General

Values = dict[int, int | str | None]
"""By attribute id. None stands for an invalid marker, or a type that nothing here uses."""

_BITMAPS = range(0x18, 0x20)
_UNSIGNED = range(0x20, 0x28)
_SIGNED = range(0x28, 0x30)


class ZclMessage(NamedTuple):
    """A general command from a device."""

    sequence: int
    command: int
    body: bytes
    from_maker: bool
    """Its attribute ids are the maker's own, even where they equal the standard's."""
    wants_response: bool


def request(
    sequence: int, command: int, body: bytes, *, general: bool, maker: int | None = None
) -> bytes:
    control = 0x00 if general else 0x01
    if maker is None:
        return bytes([control, sequence, command]) + body
    return bytes([control | 0x04, *maker.to_bytes(2, "little"), sequence, command]) + body


def parse(data: bytes) -> ZclMessage | None:
    try:
        header, body = foundation.ZCLHeader.deserialize(data)
    except ValueError:
        return None
    control = header.frame_control
    if not control.is_general:
        return None
    return ZclMessage(
        header.tsn,
        header.command_id,
        body,
        bool(control.is_manufacturer_specific),
        not control.disable_default_response,
    )


def command_from_device(data: bytes, command: int) -> bytes | None:
    """The body of a frame, if it is this standard command of its cluster's server."""
    is_from_server = len(data) >= 3 and data[0] & 0x0F == 0x09
    return data[3:] if is_from_server and data[2] == command else None


def raw_value(message: ZclMessage, attribute: Attribute) -> bytes:
    """The bytes of the one value in a read response, less a text's length. Empty if it has none."""
    head = attribute.id.to_bytes(2, "little") + bytes([foundation.Status.SUCCESS, attribute.kind])
    if message.command != General.READ_RESPONSE or not message.body.startswith(head):
        return b""
    value = message.body.removeprefix(head)
    return value[1:] if attribute.kind == DataType.TEXT else value


def values(message: ZclMessage) -> Values:
    """What a report or a read response holds. One that is malformed anywhere holds nothing."""
    if message.command not in (General.REPORT, General.READ_RESPONSE):
        return {}
    try:
        parsed, _ = foundation.GENERAL_COMMANDS[message.command].schema.deserialize(message.body)
    except Exception:  # zigpy's types raise errors of many kinds
        return {}
    return {r.attrid: _plain(r.value) for r in parsed[0] if r.value is not None}


def _plain(typed: Any) -> int | str | None:
    kind, value = getattr(typed, "type", None), typed.value
    if kind == DataType.TEXT:
        return str(value)
    if kind in (DataType.BOOL, DataType.ENUM8) or kind in _BITMAPS:
        return int(value)
    if kind in _UNSIGNED:
        return None if value == value.max_value else int(value)
    if kind in _SIGNED:
        return None if value == value.min_value else int(value)
    return None


def number(found: Values, attribute: Attribute) -> int | None:
    value = found.get(attribute.id)
    return value if isinstance(value, int) else None


def refusal(message: ZclMessage) -> str | None:
    """The status of an answer to a command, write or set-up, unless it is success."""
    status_at = 1 if message.command == General.DEFAULT_RESPONSE else 0
    if len(message.body) <= status_at:
        return "an empty answer"
    status = foundation.Status(message.body[status_at])
    return None if status == foundation.Status.SUCCESS else str(status.name)


def read_body(ids: Iterable[int]) -> bytes:
    return b"".join(id_.to_bytes(2, "little") for id_ in ids)


def write_body(attribute: Attribute, value: int) -> bytes:
    typed = foundation.TypeValue(attribute.kind, _python_type(attribute.kind)(value))
    return bytes(foundation.Attribute(attribute.id, typed).serialize())


def reporting_body(attribute: Attribute, shortest_s: int, longest_s: int, change: int) -> bytes:
    config = foundation.AttributeReportingConfig()
    config.direction = foundation.ReportingDirection.SendReports
    config.attrid, config.datatype = attribute.id, attribute.kind
    config.min_interval, config.max_interval = shortest_s, longest_s
    config.reportable_change = change
    return bytes(config.serialize())


def _python_type(kind: DataType) -> Any:
    return foundation.DataType.from_type_id(kind).python_type
