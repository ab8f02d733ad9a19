"""PJM's regulation performance score, in its older form of three parts and its newer of one."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from coldloop.arrays import Floats
from coldloop.qualification.products.following import Band, baseline_rule
from coldloop.qualification.rule import Curve, Product, Rule
from coldloop.qualification.signals import Regulation
from coldloop.qualification.trace import Trace, instants

_SAMPLE_S = 10
_WINDOW = 30
"""Five minutes of samples: the length of a correlation, and the longest delay."""
_SECOND_HAND = "The formula is from public code that cites PJM's Manual 12."
_LINE = ((50.0,), (0,))
_TESTS = (Regulation("regulation"),)


def _samples(trace: Trace) -> tuple[Floats, Floats, Floats]:
    """Times, request and response."""
    time_s = instants(*trace.marks_s)[:: _SAMPLE_S * 10]
    request_w = np.interp(time_s, trace.time_s, np.nan_to_num(trace.request_w))
    return time_s - time_s[0], request_w, trace.response_w(time_s)


def _error_w(request_w: Floats, response_w: Floats) -> Floats:
    """With one sample of latency forgiven, if the response has it."""
    errors_w = (np.abs(response_w[:-1] - request_w[:-1]), np.abs(response_w[1:] - request_w[:-1]))
    return min(errors_w, key=lambda error_w: float(error_w.mean()))


def _called(trace: Trace) -> Curve:
    time_s, request_w, _ = _samples(trace)
    peak = np.arange(len(time_s)) == np.abs(request_w).argmax()
    return Curve(time_s, lambda c: 100 * np.abs(request_w) / c, peak)


def _standard(values: Floats) -> Floats:
    """Each window, centred and of length 1; all zero where the values stand still."""
    windows = sliding_window_view(values, _WINDOW)
    centred = windows - windows.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(centred, axis=1, keepdims=True)
    return np.asarray(centred / np.where(lengths > 1e-6, lengths, np.inf))


def _three_parts(trace: Trace) -> Curve:
    time_s, request_w, response_w = _samples(trace)
    asked, given = _standard(request_w), _standard(response_w)
    count, shifts = len(asked) - _WINDOW, np.arange(_WINDOW + 1)
    correlation = np.array([(asked[:count] * given[d : d + count]).sum(axis=1) for d in shifts])
    delay = np.minimum(1, (_WINDOW + 1 - shifts) / _WINDOW)[:, np.newaxis]
    # A response that does not go with the request at all earns nothing for being prompt.
    timing = np.where(correlation > 0, correlation + delay, 0).max(axis=0)
    precision = max(1 - _error_w(request_w, response_w).mean() / np.abs(request_w).mean(), 0)
    scores = (timing + precision) / 3
    return Curve(time_s[:count], lambda c: scores, np.abs(asked[:count]).sum(axis=1) > 0, mean=True)


def _precision(trace: Trace) -> Curve:
    time_s, request_w, response_w = _samples(trace)
    error_w, usual_w = _error_w(request_w, response_w), np.abs(request_w).mean()
    return Curve(time_s[1:], lambda c: 1 - 2 * error_w / (usual_w + c), error_w >= 0, mean=True)


PJM_REGULATION = Product(
    "pjm-regulation",
    "PJM regulation score",
    "public implementations of PJM's Manual 12. The test signal is coldloop's",
    _LINE,
    (
        Rule(
            "assigned", "Largest request", _TESTS, _called, low=100,
            indicative="A score holds only for the capacity that the signal called for.",
        ),
        Rule(
            "score", "Mean of correlation, delay and precision", _TESTS, _three_parts,
            low=0.75, unit="", indicative=_SECOND_HAND,
        ),
        Rule(
            "precision", "The score of revision 57", _TESTS, _precision,
            low=0.75, unit="", indicative=f"{_SECOND_HAND} The pass mark is the older score's.",
        ),
        Band(_LINE, delay_s=60).rule(*_TESTS),
        baseline_rule(*_TESTS, _LINE),
    ),
    "the response to PJM's own test signals",
    log_interval_s=10.0,
    coarsest_log_s=10.0,
)  # fmt: skip
