"""Several controllers on the same fleet and signal."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from coldloop import plugins
from coldloop.fleet.config import Study, load_study
from coldloop.fleet.results import Comparison
from coldloop.fleet.signals import SignalSource, following
from coldloop.fleet.simulation import simulate_each
from coldloop.settings import ConfigSource
from coldloop.work import Progress


def compare(
    config: Study | ConfigSource,
    controllers: Sequence[str] = (),
    overrides: Mapping[str, Any] = {},
    *,
    frequency: SignalSource | None = None,
    reference: SignalSource | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run a study under each controller, or under all that are installed if none is named.

    `coldloop.compare` explains the arguments.
    """
    names = list(controllers) or sorted(plugins.installed("controllers"))
    study, signal = following(load_study(config, overrides), frequency, reference)
    runs = simulate_each(study, names, progress=progress, signal=signal)
    results = dict(zip(names, runs, strict=True))
    table = pd.DataFrame([result.summary for result in results.values()]).set_index("controller")
    return Comparison(table, results)
