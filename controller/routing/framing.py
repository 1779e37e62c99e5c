"""Whole messages on the socket between the controller and a routing process."""

import socket

_LENGTH = 8


def send(channel: socket.socket, message: bytes) -> None:
    channel.sendall(len(message).to_bytes(_LENGTH) + message)


def receive(channel: socket.socket) -> bytes:
    """Return the next message, or nothing if the other end has gone."""
    return _read(channel, int.from_bytes(_read(channel, _LENGTH)))


def _read(channel: socket.socket, size: int) -> bytes:
    data = bytearray()
    while len(data) < size:
        if not (part := channel.recv(size - len(data))):
            return b""
        data += part
    return bytes(data)
