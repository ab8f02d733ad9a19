"""Running the same code on this checkout of coldloop and on another."""

import json
import os
import subprocess
import sys
from pathlib import Path

THIS_CHECKOUT = Path(__file__).parents[1]


def run_on(checkout, code, argument):
    """Run `code` in a new process. It gets `argument` as JSON, and prints its result as JSON."""
    path = os.pathsep.join(str(Path(checkout, part).resolve()) for part in ("src", "drivers"))
    printed = subprocess.check_output(
        [sys.executable, "-c", code, json.dumps(argument)], env=os.environ | {"PYTHONPATH": path}
    )
    return json.loads(printed)
