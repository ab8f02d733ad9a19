"""A private Mosquitto on a free loopback port."""

import asyncio
import contextlib
import os
import shutil
import signal
import socket
import subprocess
from pathlib import Path

from coldloop.errors import ColdloopError

HOST = "127.0.0.1"
START_TIMEOUT_S = 20.0

_CONFIG = """\
listener {port} {host}
allow_anonymous true
persistence false
set_tcp_nodelay true
max_queued_messages 100000
log_type error
# Started as root, Mosquitto would change user, and no longer die with its parent.
user root
"""


class Broker:
    """`settings` are further lines of mosquitto.conf, such as those for TLS."""

    def __init__(self, folder: Path, settings: str = "") -> None:
        with socket.create_server((HOST, 0)) as probe:
            self.port: int = probe.getsockname()[1]
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._config.write_text(_CONFIG.format(host=HOST, port=self.port) + settings)
        self._process: subprocess.Popen[bytes] | None = None

    async def start(self) -> None:
        """Start with nothing retained, on the same port each time, and wait until it listens."""
        folders = os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/usr/local/sbin"])
        if not (program := shutil.which("mosquitto", path=folders)):
            raise ColdloopError(
                "the MQTT emulator needs the program mosquitto, which is not installed; "
                "on Debian or Ubuntu, run: sudo apt install mosquitto"
            )
        tether = ["setpriv", "--pdeathsig", "KILL"] if shutil.which("setpriv") else []
        log = self._config.with_suffix(".log")
        with log.open("wb") as output:
            # Its own session keeps Ctrl-C from it: the release still needs a broker.
            self._process = subprocess.Popen(
                [*tether, program, "-c", self._config],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        loop = asyncio.get_running_loop()
        deadline = loop.time() + START_TIMEOUT_S
        while self._process.poll() is None and loop.time() < deadline:
            with contextlib.suppress(OSError), socket.create_connection((HOST, self.port), 1):
                return
            await asyncio.sleep(0.01)
        self.kill()
        raise ColdloopError(f"mosquitto did not start: {log.read_text(errors='replace').strip()}")

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def freeze(self, frozen: bool = True) -> None:
        """Stop the process with its connections open, or let it go on."""
        if self._process is not None:
            self._process.send_signal(signal.SIGSTOP if frozen else signal.SIGCONT)
