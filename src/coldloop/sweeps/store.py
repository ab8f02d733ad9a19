"""Finished cases, kept by key so that no sweep runs one twice."""

import json
import tempfile
import uuid
from pathlib import Path

import tomli_w

from coldloop.errors import InputError
from coldloop.records.export import series_csv
from coldloop.sweeps.cases import Case
from coldloop.sweeps.outcome import Outcome


class Store:
    """A file appears whole or not at all, so sweeps may share the folder and die at any time."""

    def __init__(self, out: str | Path) -> None:
        self.folder = Path(out, "sweep-cases")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise InputError(
                f"cannot write to {self.folder}: {error.strerror}; choose another --out"
            ) from None

    def path(self, case: Case, suffix: str) -> Path:
        return self.folder / f"{case.key}.{suffix}"

    def find(self, case: Case) -> Outcome | None:
        """The case's figures, unless a file of it is missing or damaged."""
        if case.keep_series and not self.path(case, "csv").is_file():
            return None
        try:
            kept = json.loads(self.path(case, "json").read_bytes())
            return Outcome(dict(kept["figures"]), list(kept["warnings"]))
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def keep_config(self, case: Case) -> None:
        table = case.config.model_dump(mode="json", exclude_none=True)
        self._write(self.path(case, "toml"), tomli_w.dumps(table))

    def keep(self, case: Case, outcome: Outcome) -> None:
        if outcome.series is not None:
            self._write(self.path(case, "csv"), series_csv(outcome.series))
        kept = {"figures": outcome.figures, "warnings": outcome.warnings}
        self._write(self.path(case, "json"), json.dumps(kept, default=lambda value: value.item()))

    def _write(self, path: Path, text: str) -> None:
        partial = self.folder / f".{uuid.uuid4().hex}"
        try:
            partial.write_text(text, encoding="utf-8")
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
