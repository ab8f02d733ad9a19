"""An MQTT 3.1.1 broker inside the jumping loop, whose clock cannot wait for another process.

It has what the driver and the emulator use: QoS 0, clean sessions, retained messages and wills.
"""

import asyncio
import errno
import socket
from types import SimpleNamespace

from paho.mqtt import client as paho

PORT = 1883
"""Only a key to the loop's table of servers. Nothing listens on it."""
HOP_S = 1e-4
"""How long each message takes. No two arrive at one instant, where timers have no order."""
_WILL_FLAG, _RETAIN_FLAG = 0x04, 0x01


def install(monkeypatch):
    """Give the emulator this broker, and the client library the loop's sockets and time."""
    monkeypatch.setattr("coldloop_drivers.mqtt.emulator.Broker", VirtualBroker)
    monkeypatch.setattr(paho.Client, "_create_socket_connection", _connect)
    monkeypatch.setattr(paho, "time_func", _now_s)
    monkeypatch.setattr("coldloop_drivers.mqtt.device.monotonic", _now_s)


def _now_s():
    try:
        return asyncio.get_running_loop().time()
    except RuntimeError:  # a test that hands messages straight to the driver has no loop
        return 0.0


class _PairedSocket(socket.socket):
    def setsockopt(self, *arguments):
        """The options of TCP mean nothing to a socket pair."""


def _connect(client):
    loop = asyncio.get_running_loop()
    if client.port not in loop.protocols:
        raise ConnectionRefusedError(errno.ECONNREFUSED, "Connection refused")
    near, far = socket.socketpair()
    loop._make_socket_transport(far, loop.protocols[client.port]())
    return _PairedSocket(fileno=near.detach())


class VirtualBroker:
    """Stands for `coldloop_drivers.mqtt.broker.Broker`."""

    port = PORT

    def __init__(self, folder):
        self.sessions, self.retained, self.is_frozen = [], {}, False
        self._free_s = 0.0

    async def start(self):
        self.retained, self.is_frozen = {}, False
        asyncio.get_running_loop().protocols[PORT] = lambda: _Session(self)

    def kill(self):
        asyncio.get_running_loop().protocols.pop(PORT, None)
        for session in self.sessions:
            session.will = None
            session.transport.abort()

    def freeze(self, frozen=True):
        self.is_frozen = frozen
        for session in self.sessions:
            session.data_received(b"")

    def publish(self, topic, payload, retain=False):
        if retain and payload:
            self.retained[topic] = payload
        elif retain:
            self.retained.pop(topic, None)
        loop = asyncio.get_running_loop()
        self._free_s = max(self._free_s, loop.time()) + HOP_S
        for session in self.sessions:
            if session.filters.match(topic):
                loop.call_at(self._free_s, session.deliver, topic, payload)


class _Session(asyncio.Protocol):
    def __init__(self, broker):
        self.filters, self.will = _Filters(), None
        self._broker, self._unread = broker, b""

    def connection_made(self, transport):
        self.transport = transport
        self._broker.sessions.append(self)

    def connection_lost(self, error):
        self._broker.sessions.remove(self)
        if self.will:
            self._broker.publish(*self.will)

    def data_received(self, data):
        self._unread += data
        while not self._broker.is_frozen and not self.transport.is_closing():
            if (packet := _first_packet(self._unread)) is None:
                return
            self._unread = packet.rest
            self._obey(packet.header, packet.body)

    def deliver(self, topic, payload, flags=0):
        name = topic.encode()
        self._write(paho.PUBLISH | flags, len(name).to_bytes(2, "big") + name + payload)

    def _obey(self, header, body):
        kind = header & 0xF0
        if kind == paho.CONNECT:
            if body[7] & _WILL_FLAG:
                _client_id, rest = _field(body[10:])
                topic, rest = _field(rest)
                self.will = (topic.decode(), _field(rest)[0])
            self._write(paho.CONNACK, b"\0\0")
        elif kind == paho.PUBLISH:
            topic, payload = _field(body)
            self._broker.publish(topic.decode(), payload, bool(header & _RETAIN_FLAG))
        elif kind == paho.SUBSCRIBE:
            self._subscribe(body[:2], body[2:])
        elif kind == paho.PINGREQ:
            self._write(paho.PINGRESP, b"")
        elif kind == paho.DISCONNECT:
            self.will = None
            self.transport.close()

    def _subscribe(self, packet_id, rest):
        names = []
        while rest:
            name, rest = _field(rest)
            names.append(name.decode())
            rest = rest[1:]  # the QoS
        self._write(paho.SUBACK, packet_id + bytes(len(names)))
        for name in names:
            self.filters.add(name)
            new = _Filters(name)
            for topic, payload in self._broker.retained.items():
                if new.match(topic):
                    self.deliver(topic, payload, _RETAIN_FLAG)

    def _write(self, header, body):
        size, length = len(body), b""
        while size > 0x7F:
            length, size = length + bytes([size & 0x7F | 0x80]), size >> 7
        if not self.transport.is_closing():
            self.transport.write(bytes([header]) + length + bytes([size]) + body)


class _Filters:
    def __init__(self, *names):
        self._tree = paho.MQTTMatcher()
        for name in names:
            self.add(name)

    def add(self, name):
        self._tree[name] = True

    def match(self, topic):
        return any(self._tree.iter_match(topic))


def _first_packet(data):
    """None while it is incomplete. Its length has seven bits to a byte, the lowest first."""
    size = 0
    for place, byte in enumerate(data[1:5]):
        size |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            start, end = place + 2, place + 2 + size
            packet = SimpleNamespace(header=data[0], body=data[start:end], rest=data[end:])
            return packet if end <= len(data) else None
    return None


def _field(data):
    """The bytes that a 16-bit length announces, and those after them."""
    end = 2 + int.from_bytes(data[:2], "big")
    return data[2:end], data[end:]
