"""paho on a buffered socket. By itself it makes four system calls a message, which is most of its cost."""

import socket
import ssl
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client

_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
_CHUNK = 2**18  # bytes


class BufferedSocket:
    """Between `fill` and `flush`, paho reads and writes only memory."""

    def __init__(self, real: socket.socket) -> None:
        self.real, self.fileno, self.setblocking = real, real.fileno, real.setblocking
        self._incoming, self._position, self._outgoing = b"", 0, bytearray()
        self._ended = False

    def fill(self) -> None:
        """Call when all has been read."""
        parts, size = [], 0
        try:
            while size < _CHUNK and not self._ended:
                parts.append(self.real.recv(_CHUNK))
                size, self._ended = size + len(parts[-1]), not parts[-1]
        except _WOULD_BLOCK:
            pass
        except OSError:
            self._ended = True
        self._incoming, self._position = b"".join(parts), 0

    def has_news(self) -> bool:
        """Whether there are bytes for paho, or the end of the connection."""
        return self._position < len(self._incoming) or self._ended

    def recv(self, size: int) -> bytes:
        data = self._incoming[self._position : self._position + size]
        self._position += len(data)
        if not data and not self._ended:
            raise BlockingIOError
        return data

    def send(self, data: bytes) -> int:
        self._outgoing += data
        return len(data)

    def flush(self) -> None:
        """What does not fit now goes next time. A broken connection shows when reading."""
        with suppress(OSError):
            while self._outgoing:
                del self._outgoing[: self.real.send(self._outgoing)]

    def close(self) -> None:
        self.flush()
        self.real.close()


class BufferedClient(Client):
    """For an external event loop, which calls `exchange` when the socket is readable and about once a second."""

    wire: BufferedSocket | None = None

    def _create_socket(self) -> Any:
        real: Any = super()._create_socket()
        real.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.wire = BufferedSocket(real)
        return self.wire

    def exchange(self, read: bool) -> None:
        wire = self.wire
        if wire is not None and self.socket() is not None:
            if read:
                wire.fill()
                while wire.has_news() and self.socket() is not None:
                    self.loop_read()
            self.loop_misc()
            self.loop_write()
            wire.flush()
