"""Every use by its name, and what is kept of it for each release."""

import contextlib
import os
from unittest import mock

from tests.release import support, uses, uses_of_0_2

USES = uses.USES | {f"0.2/{name}": use for name, use in uses_of_0_2.USES.items()}
SURFACE = "0.2/surface"
"""What 0.2 showed of its public surface in the uses of the first release, which so serve both."""


def observe(use, folder):
    """Run a use in an empty folder, with a state directory of its own."""
    support.unpack(folder, support.release_of(use))
    state = {"COLDLOOP_STATE_DIR": str(folder / "state-dir")}
    with contextlib.chdir(folder), mock.patch.dict(os.environ, state):
        return support.plain(USES[use]())


def expected_of(release):
    """The names of the files in a release's expected/."""
    return [name for name in (*USES, SURFACE) if support.release_of(name) is release]


def surface(observe):
    """The parts of each use that are no figures. `observe` takes the name of a use."""
    found = {}
    for use in uses.USES:
        seen = observe(use)
        if use == "names_and_commands":
            found[use] = seen
        elif use == "player":
            found[use] = {
                record: {part: seen[record][part] for part in ("orders", "metrics")}
                for record in seen
            }
        elif parts := [part for part in ("json keys", "returned", "routes") if part in seen]:
            found[use] = {part: seen[part] for part in parts}
    return found
