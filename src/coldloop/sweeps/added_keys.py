"""Config keys that came after the sweep store, and the values at which they change nothing.

A stored case is found by a digest of its whole config. A new key would change every digest, so
it is left out while it has the value that is listed here.
"""

from typing import Any

from coldloop.fleet.config import Study
from coldloop.site.config import TrialConfig

_OF_A_STUDY: dict[str, Any] = {"reserve.direct_share": 0}
_OF_A_TRIAL: dict[str, Any] = {
    "fridge.never_stops": False,
    "guard.door_rise_c": 1.0,
    "guard.most_sheds_per_hour": 6,
    "guard.test_sheds": True,
    "lab.fleet.kind.defrost.after_doors": None,
    "lab.fleet.kind.direct_share": None,
    "lab.fleet.kind.never_stops": False,
    "lab.island.droop_pct": None,
    "lab.island.inertia_h_s": None,
    "lab.island.rating_va": None,
    "lab.record_observation": True,
    "script.event": [],
}


def deciding_settings(config: TrialConfig | Study) -> dict[str, Any]:
    """A config as JSON, without what decides nothing."""
    settings = config.model_dump(mode="json", exclude={"description"})
    added = _OF_A_STUDY if isinstance(config, Study) else _OF_A_TRIAL
    for key, value in added.items():
        _leave_out(settings, key, value)
    return settings


def _leave_out(table: Any, key: str, value: Any) -> None:
    """Follows a dotted key, also through arrays of tables."""
    name, _, rest = key.partition(".")
    if isinstance(table, list):
        for item in table:
            _leave_out(item, key, value)
    elif table and rest:
        _leave_out(table[name], rest, value)
    elif table and table[name] == value:
        del table[name]
