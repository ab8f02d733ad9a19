import socket

import pytest

from coldloop.qualification import run


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing a report takes longer than all the rest."""
    monkeypatch.setattr(run, "write_report", lambda result, *_: result.report)


@pytest.fixture
def own_port():
    """A loopback port that the test holds, for the address of a device that must not be reached."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]
