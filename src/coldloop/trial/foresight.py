"""Why fridges will not be shed, as far as that is known before they are observed."""

import math
from collections.abc import Iterator

from coldloop.control.controller import TrialController
from coldloop.control.estimate.learnt import Learnt
from coldloop.control.safety.restarts import WhichTests
from coldloop.control.site import FridgeSpec
from coldloop.site.config import TrialConfig
from coldloop.text import some_of


def foreseen(config: TrialConfig, controller: TrialController) -> Iterator[str]:
    """Warnings from the config, and from what earlier runs have learnt."""
    setup, observer = controller.setup, controller.observer
    names_by_warning: dict[str, list[str]] = {}
    for fridge, spec in enumerate(setup.fridges):
        learnt = setup.learnt.get(spec.name)
        warnings = list(_of_tests(spec, learnt or Learnt(), setup.tests))
        if learnt and not warnings:
            known = observer.cautions.review(fridge, observer.trackers[fridge])
            if observer.cautions.test_after_s[fridge] == math.inf:  # or a test may yet help
                warnings = [f"as earlier runs show, {warning}" for warning in known]
        for warning in warnings:
            names_by_warning.setdefault(warning, []).append(spec.name)
    for warning, names in names_by_warning.items():
        yield f"{some_of(names)}: {warning}"
    for kind in config.lab.fleet.kind:
        if kind.count and kind.compressor != "fixed" and not kind.never_stops:
            yield (
                f"the kind {kind.name} will not be shed unless its compressor stops; if it has a "
                "thermometer, set its never_stops and its limit_c"
            )


def _of_tests(spec: FridgeSpec, learnt: Learnt, tests: WhichTests) -> Iterator[str]:
    cannot_test = ""
    if not spec.live:
        cannot_test = "the run is not armed"
    elif tests is WhichTests.NONE:
        cannot_test = "guard.test_sheds is off"
    if spec.never_stops and not learnt.lone_shed and cannot_test:
        yield f"it will not be shed, because it never stops and needs a test, but {cannot_test}"
    elif spec.delay_is_assumed and learnt.restart_within_s is None:
        if not (cannot_test or spec.thermometer):
            cannot_test = "with no thermometer only a fridge with long off periods can be tested"
        if cannot_test:
            yield (
                f"its restart delay is unknown, and {cannot_test}. Few can be shed with the "
                f"{spec.restart_delay_s:g} s that are assumed; declare its restart_delay_s, or "
                "measure that with `coldloop check --arm`"
            )
