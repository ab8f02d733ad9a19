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
import tomllib
from pathlib import Path

import pytest

from tests.drivers.villas.support import HOST, udp_socket

ROOT = Path(__file__).parents[2]
PACKAGE = Path(sys.prefix, "dpsim")
PYTHON = "/usr/bin/python3"
START_S = 60


class DpsimIsland:
    def __init__(self, folder, as_user):
        self._folder, self._as_user, self._process = folder, as_user, None
        self.choose_ports()

    def choose_ports(self):
        with udp_socket() as one, udp_socket() as two, udp_socket() as three:
            self.port, self.listen, self._gateway_port = (
                udp.getsockname()[1] for udp in (one, two, three)
            )

    def start(self, sample_format="json", speed=1):
        options = {"port": self.port, "send-to": self.listen, "format": sample_format}
        flags = [f"--{key}={value}" for key, value in (options | {"speed": speed}).items()]
        self._launch(["dpsim_island.py", *flags], "The island is running")

    def start_gateway(self, card_port):
        """The manual's gateway in the island's place, all on loopback.

        Gives where the card must send to, and the addresses of the manual's devices.
        """
        section = (ROOT / "docs/villas.md").read_text(encoding="utf-8").split("gateway config")[1]
        moved = {
            "*:12002": f"{HOST}:{self._gateway_port}",
            "192.0.2.20:12003": f"{HOST}:{card_port}",
            "12000": str(self.port),
            "12001": str(self.listen),
        }
        section = re.sub("|".join(map(re.escape, moved)), lambda found: moved[found[0]], section)
        gateway, devices = re.findall(r"(?s)```\w+\n(.*?)```", section)
        assert set(re.findall(r'address = "([^/"]*):\d+"', gateway)) == {HOST}
        (self._folder / "gateway.conf").write_text(gateway)
        self._launch(["dpsim_gateway.py", "gateway.conf"], "The gateway is running")
        addresses = {name: table["address"] for name, table in tomllib.loads(devices).items()}
        return (HOST, self._gateway_port), addresses

    def _launch(self, arguments, ready):
        log = self._folder / "output.txt"
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                ["setpriv", *self._as_user, "--pdeathsig=KILL", PYTHON, *arguments],
                cwd=self._folder,
                env={"PATH": os.environ["PATH"], "HOME": str(self._folder)},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        deadline_s = time.monotonic() + START_S
        while ready not in log.read_text():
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
        shutil.copy(ROOT / "tests/outside/dpsim_gateway.py", folder)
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
