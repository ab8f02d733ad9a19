"""The device's end of an emulated serial cable."""

import asyncio
import contextlib
import os
from collections.abc import Callable
from pathlib import Path

from coldloop.errors import InputError


class SerialLine:
    """A pty behind a symlink that keeps its name over an unplug, as /dev/serial/by-id does."""

    def __init__(self, path: Path, receive: Callable[[bytes], None]) -> None:
        self.path = path
        self._receive = receive
        self._ends: tuple[int, int] | None = None

    def plug_in(self) -> None:
        if not hasattr(os, "openpty"):
            raise InputError("serial emulators need a pty, which Linux and macOS have")
        import tty

        # The host's end stays open here too, or ours would fail whenever the host closed it.
        ours, hosts = self._ends = os.openpty()
        tty.setraw(hosts)
        os.set_blocking(ours, False)
        self.path.unlink(missing_ok=True)
        self.path.symlink_to(os.ttyname(hosts))
        asyncio.get_running_loop().add_reader(ours, lambda: self._receive(os.read(ours, 4096)))

    def unplug(self) -> None:
        if self._ends:
            asyncio.get_running_loop().remove_reader(self._ends[0])
            for end in self._ends:
                os.close(end)
            self._ends = None
            self.path.unlink(missing_ok=True)

    def send(self, data: bytes) -> None:
        """Bytes that nobody reads are lost, as on a cable."""
        if self._ends:
            with contextlib.suppress(BlockingIOError):
                os.write(self._ends[0], data)
