"""A server as a process, and an HTTP client that adds as little as Python can to its latency."""

import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class Connection:
    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._reader = self._socket.makefile("rb")

    def request(self, line: str, body: bytes = b"", **headers: str) -> bytes:
        """`line` is the method and the path. Fails unless the answer is a success."""
        length = self._send(line, body, headers)
        return b"".join(self._chunks()) if length is None else self._reader.read(length)

    def events(self, path: str) -> Iterator[bytes]:
        """Server-sent events, of a server that sends each as one chunk."""
        self._send(f"GET {path}", b"", {})
        return self._chunks()

    def _send(self, line: str, body: bytes, headers: dict[str, str]) -> int | None:
        head = f"{line} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n"
        head += "".join(f"{name.replace('_', '-')}: {text}\r\n" for name, text in headers.items())
        self._socket.sendall(f"{head}\r\n".encode() + body)
        status = self._reader.readline()
        length = 0 if b" 204 " in status else None
        while (header := self._reader.readline()).strip():
            if header.lower().startswith(b"content-length:"):
                length = int(header[15:])
        if b" 20" not in status:
            raise RuntimeError(f"{line[:80]}: {status!r} {self._reader.read(length or 0)!r}")
        return length

    def _chunks(self) -> Iterator[bytes]:
        while size := int(self._reader.readline() or b"0", 16):
            yield self._reader.read(size + 2)[:-2]
        self._reader.readline()


@contextmanager
def serving(*command: str | Path) -> Iterator[tuple[int, int]]:
    """Runs a server whose command takes its address last. Gives its port and its process id."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with subprocess.Popen([*command, f"127.0.0.1:{port}"], stderr=subprocess.DEVNULL) as server:
        try:
            while server.poll() is None:
                try:
                    Connection(port).request("GET /")
                    break
                except ConnectionError:
                    time.sleep(0.1)
            yield port, server.pid
        finally:
            server.terminate()
