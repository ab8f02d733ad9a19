"""Reading logs one by one, and joining the pieces of a log that is split by date."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path, PurePath

import numpy as np

from coldloop.devices import Quantity
from coldloop.errors import InputError
from coldloop.logs import cleaning
from coldloop.logs.extraction import read_sheet
from coldloop.logs.inputs import LogSource, NamedFrame, each_log, origin_of, source_list
from coldloop.logs.limits import LimitError
from coldloop.logs.series import Log, Series, StateColumn
from coldloop.logs.settings import LogSettings
from coldloop.logs.sheet import Sheet
from coldloop.logs.sources import SUFFIXES, sheets, unpack

_DATE = re.compile(
    r"[ _.-]*(?<![0-9A-Za-z])((19|20)\d\d([_.-]?\d\d?){1,2}|\d\d[_.-]\d\d[_.-](19|20)\d\d)"
    r"([T _.-]\d\d([_.-]?\d\d){0,2})?(?![0-9A-Za-z])"
)
_LONGEST_SEAM_S = 86400.0


def read_log(source: "LogSource | Iterable[LogSource]", settings: LogSettings | None = None) -> Log:
    """Read logs into series in Hz, W and deg C.

    Among several logs, one that cannot be read is left out with a warning. If nothing can be
    read, or a limit is passed, `InputError` names the log, the cause and the remedy.

    Args:
        source: A file, a folder, a glob, a pandas frame or a pandas series; or a list of those.
            A frame is not changed.
        settings: What the logs leave open, such as their unit or zone. By default the reader
            works it out.
    """
    if settings is not None and not isinstance(settings, LogSettings):
        raise InputError(f"the settings must be a LogSettings, not a {type(settings).__name__}")
    logs = each_log(source_list(source))
    if not logs:
        raise InputError("no log is named; give a file, a folder or a glob")
    reading = _Reading(settings or LogSettings())
    for log in logs:
        if isinstance(log, Path):
            reading.read_file(log)
        else:
            reading.read_frame(log)
    if reading.lacking_columns and not reading.has_named_columns:
        raise _error_of(reading.failures + reading.lacking_columns)
    if not reading.series:
        raise _error_of(reading.failures)
    warnings = [f"{place}: left out: {why}" for place, why in reading.failures] + reading.warnings
    series = _distinctly_named(_joined(reading.series, warnings))
    return Log(
        series=tuple(series),
        warnings=tuple(dict.fromkeys(warnings)),
        state_columns=tuple(reading.state_columns),
        suggested_flags=reading.suggested_flags,
    )


def _error_of(failures: list[tuple[str, str]]) -> InputError:
    return InputError("\n".join(f"{place}: {why}" for place, why in failures[:20]))


class _Reading:
    """Gathers the series, warnings and failures of several logs."""

    def __init__(self, settings: LogSettings) -> None:
        self._settings = settings
        self.series: list[Series] = []
        self.state_columns: list[StateColumn] = []
        self.suggested_flags: tuple[str, ...] = ()
        self.warnings: list[str] = []
        self.failures: list[tuple[str, str]] = []
        self.lacking_columns: list[tuple[str, str]] = []
        """The tables that have none of the columns of a cold room, if the user named some."""
        self.has_named_columns = False

    def read_frame(self, log: NamedFrame) -> None:
        from coldloop.logs.frames import frame_sheet

        with self._at(log.name) as notes:
            sheet, settings = frame_sheet(log.frame), self._settings
            origin = origin_of(log.frame)
            if origin is None:
                self._keep(self._read_sheet(sheet, log.name, log.name, settings, notes))
                return
            if settings.quantity is None:
                settings = settings.model_copy(update={"quantity": Quantity(origin["quantity"])})
            sheet = sheet._replace(marked_step_s=origin["longest_step_s"])
            source = {key: origin[key] for key in ("device", "log", "column") if key in origin}
            found = self._read_sheet(sheet, origin["name"], log.name, settings, notes)
            self.series += [replace(series, **source) for series in found.series]

    def read_file(self, path: Path) -> None:
        with self._at(str(path)):
            for member, data in unpack(path):
                place = f"{path}/{member}" if member else str(path)
                with self._at(place) as notes:
                    for sheet in sheets(data, notes):
                        stem = f"{SUFFIXES.sub('', PurePath(place).name)} {sheet.name}".strip()
                        where = f"{place}, sheet {sheet.name}" if sheet.name else place
                        with self._at(where) as sheet_notes:
                            log = self._read_sheet(sheet, stem, where, self._settings, sheet_notes)
                            self._keep(log)

    def _read_sheet(
        self, sheet: Sheet, stem: str, place: str, settings: LogSettings, notes: list[str]
    ) -> Log:
        lacks: list[str] = []
        try:
            log = read_sheet(sheet, stem, settings, notes, lacks)
        finally:
            self.lacking_columns += [(place, lack) for lack in lacks]
        if not lacks:
            self.has_named_columns = True
        return log

    def _keep(self, log: Log) -> None:
        self.series += log.series
        self.state_columns += log.state_columns
        self.suggested_flags = self.suggested_flags or log.suggested_flags

    @contextmanager
    def _at(self, place: str) -> Iterator[list[str]]:
        """Collect notes and a failure under the name of their place."""
        notes: list[str] = []
        try:
            yield notes
        except LimitError as error:
            if error.__cause__:  # it has its place already
                raise
            raise LimitError(f"{place}: {error}") from error
        except InputError as error:
            self.failures.append((place, str(error)))
        else:
            self.warnings += [f"{place}: {note}" for note in notes]


def _undated(name: str) -> str:
    return _DATE.sub("", name).strip(" _.-:") or "log"


def _seconds_between(earlier: Series, later: Series) -> float:
    """From the start of one to the start of the other."""
    assert earlier.start and later.start
    return (later.start - earlier.start).total_seconds()


def _joined(pieces: list[Series], warnings: list[str]) -> list[Series]:
    """Series whose names differ only in a date, and which follow on each other, become one."""
    families: dict[object, list[Series]] = {}
    for piece in pieces:
        if piece.start is None:  # with no dates, it follows on nothing
            families[piece] = [piece]
        else:
            key = (_undated(piece.name), piece.quantity, piece.start.tzinfo is None)
            families.setdefault(key, []).append(piece)
    joined = []
    for family in families.values():
        if len(family) > 1:
            family.sort(key=partial(_seconds_between, family[0]))
        chains = [[family[0]]]
        for before, piece in pairwise(family):
            if 0 <= _seconds_between(before, piece) - before.duration_s <= _LONGEST_SEAM_S:
                chains[-1].append(piece)
            else:
                chains.append([piece])
        joined += [_join(chain, warnings) if len(chain) > 1 else chain[0] for chain in chains]
    return joined


def _join(chain: list[Series], warnings: list[str]) -> Series:
    first = chain[0]
    name, notes = _undated(first.name), [f"joined {len(chain)} logs that follow on each other"]
    times_s, values = [first.time_s], [first.values]
    for piece in chain[1:]:
        time_s = piece.time_s + _seconds_between(first, piece)
        # The last row of one piece and the first of the next may have a gap between them.
        seam_s, seam = np.array([times_s[-1][-1], time_s[0]]), np.array([values[-1][-1], 0.0])
        gap_s, gap = cleaning.mark_gaps(seam_s, seam, first.quantity, first.period_s, None, notes)
        times_s += [gap_s[1:-1], time_s]
        values += [gap[1:-1], piece.values]
    warnings += [f"{name}: {note}" for note in notes]
    time_s = np.concatenate(times_s)
    distinct = np.diff(time_s, append=np.inf) > 0
    samples = sum(piece.samples for piece in chain)
    return replace(
        first,
        name=name,
        device=_undated(first.device),
        time_s=time_s[distinct],
        values=np.concatenate(values)[distinct],
        end=chain[-1].end,
        samples=samples,
        missing=sum(piece.missing for piece in chain),
        distrusted=sum(piece.distrusted for piece in chain),
        minimum=min(piece.minimum for piece in chain),
        mean=sum(piece.mean * piece.samples for piece in chain) / samples,
        maximum=max(piece.maximum for piece in chain),
    )


def _distinctly_named(series: list[Series]) -> Iterator[Series]:
    seen = Counter[str]()
    for one in series:
        seen[one.name] += 1
        mark = f" ({seen[one.name]})" if seen[one.name] > 1 else ""
        yield replace(one, name=one.name + mark, device=one.device + mark)
