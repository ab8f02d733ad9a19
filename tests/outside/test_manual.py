"""The manual is run: each page's `sh` and `python` blocks in order, in an empty folder.

Each line of an `output` block must have been printed by the block before it.
"""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.test_docs import WITH_EXAMPLES, blocks

pytestmark = pytest.mark.slow


def lines_of(text):
    return [" ".join(line.split()) for line in text.splitlines()]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, program):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = ""
    for language, code in blocks(page):
        if language == "output":
            assert [line for line in lines_of(code) if line not in lines_of(printed)] == [], printed
            continue
        if "mqtt" in code:
            program("mosquitto")
        script = tmp_path / f"example.{language}"
        script.write_text(code, encoding="utf-8")
        command = [program("bash"), "-e"] if language == "sh" else [sys.executable]
        with (tmp_path / "output.txt").open("w+") as output:
            process = subprocess.Popen(
                [*command, script],
                cwd=tmp_path,
                env=os.environ | {"PATH": path},
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
            try:
                process.wait()
            finally:  # whatever the example left in the background
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGTERM)
            output.seek(0)
            printed = output.read()
        assert process.returncode == 0, f"{code}\n{printed}"
