"""Reads from a socket whose answer usually comes within microseconds.

A command passes through three processes, and waking one that sleeps can take longer than the
command itself. So the relay stays awake for a moment, and gives way to any other process meanwhile.
"""

import os
import select
import socket
import time

_AWAKE_S = 0.0005
_CHUNK_BYTES = 65_536


def read_soon(own: socket.socket) -> bytes:
    """As `recv`. On Windows, which lacks these calls, it simply sleeps."""
    if hasattr(select, "poll"):
        poller, until = select.poll(), time.monotonic() + _AWAKE_S
        poller.register(own, select.POLLIN)
        while not poller.poll(0) and time.monotonic() < until:
            os.sched_yield()
    return own.recv(_CHUNK_BYTES)
