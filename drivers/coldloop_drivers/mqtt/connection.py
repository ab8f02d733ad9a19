"""One broker's connection, which keeps nothing from one session to the next.

Messages go out at QoS 0 in a clean session, from a new client and a new outbox each time. So
neither the library nor the broker holds a command that could be delivered after a reconnect.
"""

import asyncio
import contextlib
import math
import socket
import struct
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from typing import Any, NamedTuple, TypeVar

import aiomqtt

from coldloop.errors import DeviceError
from coldloop_drivers.mqtt.address import Login

TIMEOUT_S = 5.0
KEEPALIVE_S = 5
"""A frozen broker is noticed after twice this."""
FILTERS_PER_REQUEST = 100

_SOCKET_OPTIONS = (
    # Nagle's algorithm would add some 40 ms to each hop of a command.
    (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1),
    # Closing discards what is unsent. The kernel would otherwise go on resending an old OFF.
    (socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)),
)

T = TypeVar("T")


class Message(NamedTuple):
    topic: str
    payload: str | bytes = ""
    retain: bool = False


class Connection:
    """`receive` gets each message's topic, its payload and whether it is a retained leftover."""

    def __init__(self, login: Login, receive: Callable[[str, bytes, bool], None]) -> None:
        self.login = login
        self._receive = receive
        self._outbox: asyncio.Queue[Message] | None = None

    def send(self, message: Message) -> None:
        """Publish in order, or not at all if there is no session."""
        if self._outbox is not None:
            self._outbox.put_nowait(message)

    async def flush(self) -> None:
        """Wait until all is sent. Only a session's own `work` may call this."""
        if self._outbox is not None:
            await self._outbox.join()

    async def session(
        self, filters: Sequence[str], work: Callable[[], Coroutine[Any, Any, T]]
    ) -> T:
        """Connect, subscribe and do `work`. Raise DeviceError if the connection fails first."""

        async def subscribe_and_work(client: aiomqtt.Client) -> T:
            for start in range(0, len(filters), FILTERS_PER_REQUEST):
                await _subscribe(client, filters[start : start + FILTERS_PER_REQUEST])
            return await work()

        try:
            async with self._connected() as client:
                self._outbox = asyncio.Queue()
                result = asyncio.create_task(subscribe_and_work(client))
                writer = asyncio.create_task(_write(client, self._outbox))
                watcher = asyncio.create_task(_watch(client))
                tasks: list[asyncio.Task[Any]] = [result, writer, watcher]
                try:
                    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                finally:
                    self._outbox = None
                    for task in tasks:
                        task.cancel()
                    await asyncio.gather(*tasks, return_exceptions=True)
                for task in done:
                    task.result()
                return result.result()
        except (aiomqtt.MqttError, OSError, UnicodeError) as error:
            why = str(error) or f"no answer within {TIMEOUT_S:g} s"
            raise DeviceError(f"broker {self.login.host}:{self.login.port}: {why}") from None

    @contextlib.asynccontextmanager
    async def _connected(self) -> AsyncIterator[aiomqtt.Client]:
        receive = self._receive

        class Direct(asyncio.Queue[aiomqtt.Message]):
            """Hands each message on as it is read: no task for each, and no backlog in memory."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                receive(item.topic.value, item.payload, item.retain)

        client = aiomqtt.Client(
            self.login.host,
            self.login.port,
            username=self.login.username,
            password=self.login.password,
            tls_context=self.login.tls,
            identifier=self.login.client_id,
            clean_session=True,
            keepalive=KEEPALIVE_S,
            queue_type=Direct,
            socket_options=_SOCKET_OPTIONS,
            # aiomqtt's own time-outs use wait_for, which can swallow a cancellation in Python 3.11.
            timeout=math.inf,
        )
        async with asyncio.timeout(TIMEOUT_S):
            await client.__aenter__()
        try:
            yield client
        finally:
            with contextlib.suppress(aiomqtt.MqttError, OSError):
                async with asyncio.timeout(1):
                    await client.__aexit__(None, None, None)


async def _subscribe(client: aiomqtt.Client, filters: Sequence[str]) -> None:
    async with asyncio.timeout(TIMEOUT_S):
        answers = await client.subscribe([(topic, 0) for topic in filters])
    for topic, answer in zip(filters, answers, strict=False):
        if answer != 0:
            raise aiomqtt.MqttError(f"it refuses a subscription to {topic}; check its access list")


async def _write(client: aiomqtt.Client, outbox: asyncio.Queue[Message]) -> None:
    while True:
        message = await outbox.get()
        await client.publish(message.topic, message.payload, retain=message.retain)
        outbox.task_done()


async def _watch(client: aiomqtt.Client) -> None:
    """No message reaches the client's iterator, so it ends only with the connection."""
    try:
        await anext(client.messages)
    except aiomqtt.MqttError:
        raise aiomqtt.MqttError("the connection was lost") from None


def in_slices(action: Callable[[T], None], items: Sequence[T], start: int = 0) -> None:
    """Do something for each of very many devices, and let the event loop turn in between."""
    end = start + 100
    for item in items[start:end]:
        action(item)
    if end < len(items):
        asyncio.get_running_loop().call_soon(in_slices, action, items, end)
