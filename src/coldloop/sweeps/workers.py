"""Where cases run: processes on this machine, or a Dask cluster."""

import asyncio
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple

import cloudpickle  # type: ignore[import-untyped]

from coldloop.errors import ColdloopError, InputError
from coldloop.processes import Processes
from coldloop.sweeps.luggage import modules_of, run_packed

CONNECT_S = 5.0
MOST_PROCESSES = 512
_VERSION = version("coldloop")


class Workers(NamedTuple):
    executor: Executor
    slots: Callable[[], int]
    """How many tasks can run at once just now."""
    check: Callable[[], None] = lambda: None
    """Raises ColdloopError if the workers are out of reach for good."""


@contextmanager
def local(count: int) -> Iterator[Workers]:
    """Up to `count` processes, which end with the block or with this process."""
    with Processes(count) as processes:
        yield Workers(processes, lambda: count)


class _Packing(Executor):
    """Sends each task as bytes, with the user's modules.

    Dask's scheduler unpickles whatever else it is sent, and fails on a module that it lacks.
    """

    def __init__(self, executor: Executor, own_classes: Iterable[type]) -> None:
        self._executor, self._run = executor, partial(run_packed, modules=modules_of(own_classes))

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **named: Any) -> Any:
        packed = cloudpickle.dumps(partial(task, *arguments, **named))
        return self._executor.submit(self._run, packed)


@contextmanager
def cluster(address: str, own_classes: Iterable[type] = ()) -> Iterator[Workers]:
    """The workers of the Dask scheduler at `address`. They get the modules of `own_classes`."""
    client = _connect(address)
    logging.getLogger("distributed.client").addFilter(_worth_showing)
    lost = ColdloopError(
        f"lost the Dask scheduler at {address}; finished cases are kept, so start it again and "
        "repeat the command"
    )

    def check() -> None:
        if client.status != "running":
            raise lost

    def slots() -> int:
        check()
        try:
            return sum(client.nthreads().values())
        except (OSError, RuntimeError):
            raise lost from None

    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # logs travel with their cases
        for worker, theirs in client.run(version, "coldloop", on_error="return").items():
            if theirs != _VERSION and not isinstance(theirs, OSError):  # Dask drops a dead worker
                found = f"coldloop {theirs}" if isinstance(theirs, str) else "no coldloop"
                raise ColdloopError(f"the worker at {worker} has {found}; install {_VERSION} there")
        if not slots():
            logging.getLogger(__name__).warning("%s has no workers yet; waiting for one", address)
        yield Workers(_Packing(client.get_executor(pure=False), own_classes), slots, check)


def _worth_showing(record: logging.LogRecord) -> bool:
    """A client that is closed while it reconnects logs a long traceback about that."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


def _connect(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'coldloop[cluster]'") from None
    try:
        host, port = get_address_host_port(address)
        if not host or not 0 < port < 2**16:
            raise ValueError
    except (ValueError, NotImplementedError):
        raise InputError(f"--scheduler {address}: write it as tcp://HOST:8786") from None
    try:
        return Client(address, timeout=CONNECT_S, set_as_default=False)
    except OSError:
        raise ColdloopError(
            f"no Dask scheduler answered at {address} within {CONNECT_S:g} s; check the address, "
            "or start one with `dask scheduler`"
        ) from None
    except (TypeError, ValueError, RuntimeError) as error:  # such as tls:// with no certificates
        raise InputError(f"--scheduler {address}: {error}; check Dask's own config") from None
