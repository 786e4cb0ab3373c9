"""Things that go wrong between and around the servers."""

import socket
import threading
from contextlib import suppress


class Cable:
    """A TCP relay on loopback whose connections can hang without closing."""

    def __init__(self, port):
        self.target, self.server = ("127.0.0.1", port), socket.create_server(("127.0.0.1", 0))
        self.port, self.generation, self.sockets = self.server.getsockname()[1], 0, []
        threading.Thread(target=self._accept, daemon=True).start()

    def hang(self):
        """What is sent over the present connections is swallowed. New ones work."""
        self.generation += 1

    def _accept(self):
        with suppress(OSError):
            while True:
                ends = self.server.accept()[0], socket.create_connection(self.target)
                self.sockets += ends
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._relay, args=(*pair, self.generation), daemon=True).start()

    def _relay(self, source, sink, generation):
        with suppress(OSError):
            while data := source.recv(65536):
                if generation == self.generation:
                    sink.sendall(data)
            if generation == self.generation:
                sink.shutdown(socket.SHUT_RDWR)

    def close(self):
        for each in (self.server, *self.sockets):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()
