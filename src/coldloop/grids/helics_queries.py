"""What a HELICS federation says about itself, to name the cause of a fault."""

from collections.abc import Iterator
from typing import Any

from coldloop.errors import suggest


class Queries:
    """Asks through one federate. A query that fails gives HELICS' error, as a dict."""

    def __init__(self, helics: Any, federate: Any) -> None:
        self._helics, self._federate = helics, federate

    def first_error(self) -> str | None:
        """The first error that the core has logged. The calls after it fail with vaguer ones."""
        entries = self._ask("core", "logs").get("logs", [])
        level = self._helics.HELICS_LOG_LEVEL_ERROR
        return next((entry["message"] for entry in entries if entry["level"] <= level), None)

    def is_only_recorded(self, key: str) -> bool:
        """Whether every subscriber of `key` is known to have no way of passing anything on."""
        federates = self._federates()
        publication = next((one for _, one in _publications(federates) if one["key"] == key), {})
        readers = [federates.get(target["federate"]) for target in publication.get("targets", [])]
        return bool(readers) and all(
            reader and not reader.get("publications") and not reader.get("endpoints")
            for reader in readers
        )

    def why_silent(self, key: str) -> str:
        """The cause of a silence on `key`, with its remedy."""
        federates = self._federates()
        ours = self._helics.helicsFederateGetName(self._federate)
        names = {one["key"]: name for name, one in _publications(federates) if name != ours}
        if key not in names:
            remedy = f": {suggest(key, names)}" if names else ""
            return f"Its federate has left, or frequency_key is wrong{remedy}"
        if self._ask(names[key], "state") == "disconnected":
            return f"Its federate, {names[key]}, has left; let it run for longer"
        return (
            f"Its federate, {names[key]}, is still there, so it publishes only on change, or less "
            "often than stale_s. Have it publish at every step, without only_transmit_on_change, "
            "or raise stale_s"
        )

    def _federates(self) -> dict[int, dict[str, Any]]:
        """Each federate that is connected, with its publications and endpoints, by its number."""
        graph = self._ask("root", "data_flow_graph")
        return {federate["attributes"]["id"]: federate for federate in _federates_under(graph)}

    def _ask(self, target: str, question: str) -> Any:
        query = self._helics.helicsCreateQuery(target, question)
        try:
            return self._helics.helicsQueryExecute(query, self._federate)
        finally:
            self._helics.helicsQueryFree(query)


def _federates_under(node: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield from (federate for federate in node.get("federates", []) if "attributes" in federate)
    for child in (*node.get("brokers", []), *node.get("cores", [])):
        yield from _federates_under(child)


def _publications(federates: dict[int, dict[str, Any]]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each publication that has a key, after its federate's name."""
    for federate in federates.values():
        for publication in federate.get("publications", []):
            if "key" in publication:
                yield federate["attributes"]["name"], publication
