"""Live parts for tests, on ports and sockets of their own."""

import contextlib
import os
import signal
import socket
import time

import httpx


def free_port():
    """One whose next is free too, for Flower."""
    while True:
        with contextlib.suppress(OSError, OverflowError), socket.create_server(("127.0.0.1", 0)) as first:
            port = first.getsockname()[1]
            socket.create_server(("127.0.0.1", port + 1)).close()
            return port


def eventually(check, seconds=90):
    """The check's first true result. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while True:
        with contextlib.suppress(httpx.TransportError):
            if result := check():
                return result
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.2)


def client(port, key=None):
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    return httpx.Client(base_url=f"http://127.0.0.1:{port}", headers=headers, timeout=70, trust_env=False)


def group_is_empty(process):
    def gone():
        try:
            os.killpg(process.pid, 0)
        except ProcessLookupError:
            return True

    return eventually(gone, 20)


@contextlib.contextmanager
def started(cuadre, *arguments, **options):
    """A long-running command; its whole process group ends with the block."""
    with cuadre.start(*arguments, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def announced(process):
    """What `cuadre up` prints as it starts, by label."""
    said = {}
    for line in process.stdout:
        label, _, text = line.partition("  ")
        said.setdefault(label, text.strip())
        if label == "Ready":
            return said
    raise AssertionError(f"cuadre up ended: {said}")
