"""Encrypted ZeroMQ sockets between the peers of a roster. A message may be lost here, but never forged or read."""

import socket
from collections.abc import Sequence
from typing import Any

import zmq
from zmq.auth.thread import ThreadAuthenticator

from sonata_actors.errors import InputError
from sonata_actors.scenario.roster import Peer

LARGEST = 8 * 2**20
"""Bytes in one message. ZeroMQ drops a connection that announces more, before it stores any of them."""

QUEUED = 64
"""Messages that ZeroMQ holds for us from one connection. It then stops reading from that."""


class Sockets:
    """Each peer listens on one socket, and sends to each other peer on another."""

    def __init__(self, roster: Sequence[Peer], me: int, secret: str) -> None:
        self._numbers = {peer.key: number for number, peer in enumerate(roster) if number != me}
        self._context = zmq.Context()
        self._guard = ThreadAuthenticator(self._context)
        self._guard.start()
        self._guard.configure_curve_callback("peers", self)
        self._out: dict[int, zmq.Socket[bytes]] = {}
        try:
            self._in = self._listening(roster[me], secret)
            self._out = {number: self._to(roster[number], roster[me], secret) for number in self._numbers.values()}
        except BaseException:
            self.close()
            raise
        self._timeout: float | None = None

    def callback(self, domain: str, key: bytes) -> bool:
        """The guard asks this of each connection. CURVE alone would let in anyone who knows our public key."""
        return key.decode() in self._numbers

    def send(self, receiver: int, message: bytes) -> None:
        """It is dropped if the queue for that peer is full."""
        if len(message) > LARGEST - 100:  # Encryption adds a few bytes.
            raise InputError(f"a message has {len(message):,} bytes, and one between peers may have {LARGEST:,}")
        try:  # noqa: SIM105 (suppress is slower)
            self._out[receiver].send(message)
        except zmq.Again:
            pass

    def receive(self, seconds: float) -> tuple[int, bytes] | None:
        """The sender is known by the key of its connection, never by what it says."""
        if seconds != self._timeout:  # That spares a poll for each message.
            self._timeout, self._in.rcvtimeo = seconds, round(1000 * seconds)
        try:
            frame = self._in.recv(copy=False)
        except zmq.Again:
            return None
        key: Any = frame.get("User-Id")
        return self._numbers[key], frame.bytes

    def close(self) -> None:
        """What is still queued gets a second to leave."""
        self._guard.stop()
        for each in self._out.values():
            each.close(linger=1000)
        self._context.destroy(linger=0)

    def _listening(self, me: Peer, secret: str) -> "zmq.Socket[bytes]":
        listener = self._socket(zmq.PULL, me)
        listener.curve_secretkey, listener.curve_server = secret.encode(), True
        listener.zap_domain, listener.rcvhwm = b"peers", QUEUED
        host, _, port = me.address.rpartition(":")
        try:
            listener.bind(f"tcp://{host if host.startswith('[') else socket.gethostbyname(host)}:{port}")
        except UnicodeError:
            raise InputError(f"can't listen on {me.address}: that is no host's name") from None
        except (zmq.ZMQError, OSError) as error:
            taken = error.errno == zmq.EADDRINUSE
            advice = "is this peer running already?" if taken else "it must be an address of this machine"
            raise InputError(f"can't listen on {me.address}: {error.strerror}; {advice}") from None
        return listener

    def _to(self, other: Peer, me: Peer, secret: str) -> "zmq.Socket[bytes]":
        sender = self._socket(zmq.PUSH, other)
        try:
            sender.curve_serverkey, sender.curve_publickey = other.key.encode(), me.key.encode()
            sender.curve_secretkey, sender.sndtimeo = secret.encode(), 0
            sender.connect(f"tcp://{other.address}")
        except zmq.ZMQError as error:
            raise InputError(f"the address or the key of {other.name} is not valid: {error.strerror}") from None
        return sender

    def _socket(self, kind: int, listener: Peer) -> "zmq.Socket[bytes]":
        """Heartbeats end a connection that has died without a word, and ZeroMQ then makes another."""
        made = self._context.socket(kind)
        made.maxmsgsize, made.ipv6 = LARGEST, listener.address.startswith("[")
        made.heartbeat_ivl, made.heartbeat_timeout = 2000, 20_000
        return made
