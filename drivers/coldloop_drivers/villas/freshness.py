"""Which samples are new. No I/O and no clock.

A sample is fresh if it continues the stream so far. One that does not may be old, or the first of a
restarted simulator, and nothing in it tells which. So such samples form a second stream, which
takes over only once it has run steadily for a while in which the first gave nothing.

VILLASnode leaves a NaN out of a JSON sample, which shifts the signals behind it. So a stream of
another width takes over only if its header shows a restart.
"""

from coldloop_drivers.villas.formats import VillasSample

MAX_DELAY_S = 1.0
"""A sample that has waited longer than this, on its way or in this computer, is old."""
RESTART_S, RESTART_SAMPLES = 1.0, 5
"""How long a new stream must run before it takes over."""
CLOCK_SET_BACK_S = 60.0
"""The same, if its dates say that it is old. Then the simulator's clock has been set back."""
_FIRST_DATE_NS = 10**18
"""In 2001. An earlier origin is no date but simulation time, which need not keep real time."""
_CLOCK_DRIFT = 1e-3
"""By how much the simulator's clock may run slower than ours."""


class _Stream:
    """Samples that follow each other."""

    def __init__(self, first: VillasSample, arrival_s: float) -> None:
        self.first, self.newest, self.count, self.began_s = first, first, 1, arrival_s
        self._quickest: tuple[int, float] | None = None
        """The origin and the arrival of the dated sample that was quickest on its way."""
        self._note_delay(first, arrival_s)

    def add(self, sample: VillasSample, arrival_s: float) -> str | None:
        """Take the sample, or say why it does not continue this stream."""
        if fault := _why_not_next(self.newest, sample):
            return fault
        if self.is_late(sample, arrival_s):
            return f"samples that come over {MAX_DELAY_S:g} s late"
        self.newest, self.count = sample, self.count + 1
        self._note_delay(sample, arrival_s)
        return None

    def is_late(self, sample: VillasSample, arrival_s: float) -> bool:
        return self._delay_s(sample, arrival_s) > MAX_DELAY_S

    def _delay_s(self, sample: VillasSample, arrival_s: float) -> float:
        """How much longer it took than the quickest, so that the two clocks need not agree."""
        if self._quickest is None or sample.origin_ns is None:
            return 0.0
        origin_ns, arrived_s = self._quickest
        return (arrival_s - arrived_s) * (1 - _CLOCK_DRIFT) - (sample.origin_ns - origin_ns) / 1e9

    def _note_delay(self, sample: VillasSample, arrival_s: float) -> None:
        if sample.origin_ns is None or sample.origin_ns < _FIRST_DATE_NS:
            return
        if self._delay_s(sample, arrival_s) <= 0:
            self._quickest = (sample.origin_ns, arrival_s)


class Freshness:
    def __init__(self) -> None:
        self._stream: _Stream | None = None
        self._successor: _Stream | None = None

    def doubt(self, sample: VillasSample, arrival_s: float) -> str | None:
        """None if the sample is fresh, or else words that complete "the simulator sent ...".

        Pass the samples in the order of their arrival, with its real time.
        """
        if self._stream is None:
            self._stream = _Stream(sample, arrival_s)
            return None
        fault = self._stream.add(sample, arrival_s)
        if fault is None:
            self._successor = None
            return None
        successor = self._successor
        if successor and sample == successor.newest:
            return fault
        if successor is None or successor.add(sample, arrival_s):
            self._successor = _Stream(sample, arrival_s)
            return fault
        last = self._stream.newest
        if len(sample.values) != len(last.values) and not _is_restart(last, successor.first):
            return fault
        needed_s = CLOCK_SET_BACK_S if self._stream.is_late(sample, arrival_s) else RESTART_S
        if successor.count < RESTART_SAMPLES or arrival_s - successor.began_s < needed_s:
            return fault
        self._stream, self._successor = successor, None
        return None


def _why_not_next(last: VillasSample, sample: VillasSample) -> str | None:
    if (width := len(sample.values)) != len(last.values):
        return (
            f"{width} signals after {len(last.values)}, so their numbers may have shifted; look "
            "for a NaN in the model, which VILLASnode leaves out of JSON, and give the true "
            "number as in_width"
        )
    if _header_parts(sample) != _header_parts(last):
        return "samples whose layout has changed"
    sequence_step = (sample.sequence or 0) - (last.sequence or 0)
    origin_step_ns = (sample.origin_ns or 0) - (last.origin_ns or 0)
    if sequence_step < 0 or origin_step_ns < 0:
        return "samples that are older than the last"
    if sample.sequence is not None:
        return None if sequence_step else "the same sequence number again"
    if sample.origin_ns is not None:
        return None if origin_step_ns else "the same time of origin again"
    if repr(sample.values) == repr(last.values):  # as text, because a NaN differs from itself
        return "the same values again, with no header to show that they are new"
    return None


def _header_parts(sample: VillasSample) -> tuple[bool, bool]:
    return sample.sequence is None, sample.origin_ns is None


def _is_restart(last: VillasSample, first: VillasSample) -> bool:
    """Whether the count or the simulation time began again. A step back is only a late sample."""
    counts = ((last.sequence, first.sequence), (last.origin_ns, first.origin_ns))
    return any(old is not None and new is not None and new < old / 2 for old, new in counts)
