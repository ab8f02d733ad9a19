"""DPsim, with the real VILLASnode library in it, running examples/dpsim_island.py.

As root, that library reserves huge pages for the whole machine. So it is never imported here, and
root starts it as `nobody`, from a copy, because that user may be unable to reach the checkout.
"""

import contextlib
import os
import pwd
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from tests.drivers.villas.support import udp_socket

ROOT = Path(__file__).parents[2]
PACKAGE = Path(sys.prefix, "dpsim")
PYTHON = "/usr/bin/python3"
START_S = 60


class DpsimIsland:
    def __init__(self, folder, as_user):
        self._folder, self._as_user, self._process = folder, as_user, None
        with udp_socket() as one, udp_socket() as other:
            self.port, self.listen = one.getsockname()[1], other.getsockname()[1]

    def start(self, sample_format="json", speed=1):
        log = self._folder / "output.txt"
        options = {"port": self.port, "send-to": self.listen, "format": sample_format}
        flags = [f"--{key}={value}" for key, value in (options | {"speed": speed}).items()]
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                ["setpriv", *self._as_user, "--pdeathsig=KILL", PYTHON, "dpsim_island.py", *flags],
                cwd=self._folder,
                env={"PATH": os.environ["PATH"], "HOME": str(self._folder)},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        deadline_s = time.monotonic() + START_S
        while "The island is running" not in log.read_text():
            assert self._process.poll() is None, log.read_text()
            assert time.monotonic() < deadline_s, log.read_text()
            time.sleep(0.05)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def site_file(self, folder):
        """The one in the manual, with this island's ports."""
        page = (ROOT / "docs/simulators.md").read_text(encoding="utf-8")
        text = re.search(r"(?s)```toml\n(.*?)```", page)[1]
        path = folder / "island.toml"
        path.write_text(text.replace(":12000?listen=12001", f":{self.port}?listen={self.listen}"))
        return path


@contextlib.contextmanager
def dpsim_island():
    if not (PACKAGE / "installed").exists():
        pytest.skip("needs DPsim, which `make test-outside` installs")
    with tempfile.TemporaryDirectory(prefix="dpsim-") as name:
        folder, as_user = Path(name), []
        shutil.copytree(PACKAGE, folder, dirs_exist_ok=True)
        shutil.copy(ROOT / "examples/dpsim_island.py", folder)
        if os.geteuid() == 0:
            user = pwd.getpwnam("nobody")
            as_user = [f"--reuid={user.pw_uid}", f"--regid={user.pw_gid}", "--clear-groups"]
            for path in (folder, *folder.rglob("*")):
                os.chown(path, user.pw_uid, user.pw_gid)
        island = DpsimIsland(folder, as_user)
        try:
            yield island
        finally:
            island.kill()
