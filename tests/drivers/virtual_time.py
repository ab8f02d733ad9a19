"""The trials' virtual clock for tests that do I/O: it jumps only when no socket or pty is ready.

That is sound only if bytes arrive as soon as they are written. TCP connections to the test's own
servers therefore become socket pairs. A pty keeps that promise under select(), though not under
epoll. Work for an executor is done in the loop. Any other thread or process needs real time.
"""

import asyncio
import functools
import selectors
import socket

from coldloop.trial.virtual import Jumper, VirtualLoop


class JumperWithIO(Jumper):
    def select(self, timeout=None):
        return selectors.SelectSelector.select(self, 0) or super().select(timeout)


class JumpingLoop(VirtualLoop):
    def __init__(self):
        self.selector = JumperWithIO()
        super().__init__(self.selector)
        self.protocols = {}
        """What serves each port of the test's own servers."""

    def run_in_executor(self, executor, function, *arguments):
        outcome = self.create_future()
        try:
            outcome.set_result(function(*arguments))
        except Exception as error:
            outcome.set_exception(error)
        return outcome

    async def create_server(self, protocol, *arguments, **options):
        server = await super().create_server(protocol, *arguments, **options)
        self.protocols[server.sockets[0].getsockname()[1]] = protocol
        return server

    async def create_connection(self, protocol, host, port):
        near, far = socket.socketpair()
        await self.connect_accepted_socket(self.protocols[port], far)
        return await super().create_connection(protocol, sock=near)


def in_virtual_time(test):
    @functools.wraps(test)
    def run(**fixtures):
        with asyncio.Runner(loop_factory=JumpingLoop) as runner:
            runner.run(test(**fixtures))

    return run


def now_s():
    return asyncio.get_running_loop().time()
