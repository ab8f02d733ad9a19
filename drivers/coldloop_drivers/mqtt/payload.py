"""Reading JSON that anyone on the broker may have written."""

import json
import math
from collections.abc import Iterable, Iterator
from typing import Any

from coldloop_drivers.mqtt.profile import Value

MAX_BYTES = 16 * 1024
MAX_BRIDGE_BYTES = 16 * 2**20
"""For Zigbee2MQTT's own settings and list of devices."""
BYTES_PER_CONTAINER = 32
"""A size limit allows one array or object for this many bytes, which also bounds the nesting."""

_MOST_KEYS_NAMED = 8

MISSING: Any = object()
Document = dict[str, Any]

_decode = json.JSONDecoder(parse_int=float).decode


def parse(payload: bytes, max_bytes: int = MAX_BYTES) -> Any:
    """The payload's JSON, with every number a float. Raises ValueError with the reason."""
    if len(payload) > max_bytes:
        raise ValueError(f"a message larger than {max_bytes} bytes")
    try:
        if payload.count(b"{") + payload.count(b"[") > max_bytes // BYTES_PER_CONTAINER:
            raise RecursionError
        return _decode(payload.decode().removeprefix("\ufeff"))
    except RecursionError:
        raise ValueError("a message with too many arrays and objects") from None
    except ValueError:
        raise ValueError("a message that is not JSON") from None


def find(document: Any, path: Iterable[str]) -> Any:
    """What stands under these nested keys, or MISSING."""
    for key in path:
        if not isinstance(document, dict):
            return MISSING
        document = document.get(key, MISSING)
    return document


def objects(array: Any) -> list[Document]:
    """The objects in what should be an array of them."""
    return [entry for entry in array if isinstance(entry, dict)] if isinstance(array, list) else []


def lack_of_key(document: Any, value: Value) -> str:
    """Says that a message lacks this value, which numbers it has, and how to choose one of them."""
    keys = list(_keys_of_numbers(document))
    alike = [key for key in keys if value.path[-1].lower() in key.lower()]
    if not keys:
        return f"it sends no {value.key}, nor any other number; check its sensor and its profile"
    named = [f"{key!r:.60}" for key in (alike or keys)[:_MOST_KEYS_NAMED]]
    return (
        f"it sends no {value.key}, but {', '.join(named)}; "
        f"choose one in a profile of your own, as in key = {named[0]}"
    )


def _keys_of_numbers(document: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(document, dict):
        for key, found in document.items():
            if isinstance(found, float):
                yield prefix + key
            yield from _keys_of_numbers(found, f"{prefix}{key}.")


def number(found: Any, value: Value) -> float:
    """What was found, in our units. Raises ValueError with the reason."""
    if not isinstance(found, float) or not math.isfinite(scaled := found * value.scale):
        raise ValueError(f"{value.key} is not a number")
    if value.valid and not value.valid[0] <= scaled <= value.valid[1]:
        raise ValueError(f"{scaled:g} is outside {value.valid[0]:g} to {value.valid[1]:g}")
    return scaled


def says_offline(payload: bytes) -> bool:
    """Whether a last will or availability message, of any of the protocols, means offline."""
    return payload == b"false" or b"offline" in payload[:64].lower()
