"""The pool of processes in which sweeps and series of trials run."""

import multiprocessing
import os
import signal
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import LifoQueue
from typing import Any

from coldloop.errors import ColdloopError


class Processes(ThreadPoolExecutor):
    """Up to `count` processes, which ignore Ctrl-C and end with the block or with this process.

    Leaving the block ends the tasks that still run; call `shutdown` first to wait for them. Each
    process is a pool of its own, since one death fails every task of a shared pool. `prepare` is
    called in each as it starts.
    """

    def __init__(self, count: int, prepare: Callable[[], None] | None = None) -> None:
        super().__init__(count)
        self._prepare, self._context = prepare, multiprocessing.get_context("spawn")
        self._scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._lifeline, self._held = self._context.Pipe(duplex=False)
        self._idle: LifoQueue[Executor | None] = LifoQueue()
        for _ in range(count):
            self._idle.put(None)

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **named: Any) -> Any:
        return super().submit(self._in_a_process, task, *arguments, **named)

    def _in_a_process(self, task: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        process = self._idle.get()
        if process is None:
            given = (self._lifeline, self._scratch.name, self._prepare)
            process = ProcessPoolExecutor(1, self._context, _start, given)
        try:
            return process.submit(task, *arguments, **named).result()
        except BrokenExecutor:
            process = None
            raise ColdloopError(
                "a run ended because its process died: it was killed, ran out of memory, or was "
                'started by a script that lacks `if __name__ == "__main__":`'
            ) from None
        finally:
            self._idle.put(process)

    def __exit__(self, *error: object) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        self._held.close()
        self.shutdown()
        while not self._idle.empty():
            if process := self._idle.get():
                process.shutdown()
        self._lifeline.close()
        self._scratch.cleanup()


def _start(lifeline: Connection, scratch: str, prepare: Callable[[], None] | None) -> None:
    """Set up a worker process. It exits when the pool's end of the pipe `lifeline` closes."""

    def end_with_the_pool() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    tempfile.tempdir = scratch
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_the_pool, daemon=True).start()
    if prepare:
        prepare()
