"""Ends the agents' process groups when the launcher is gone, however it went.

Run as a script, with nothing but the standard library. It reads process ids from a pipe that only
the launcher holds open: `+id` to watch one, `-id` once it has ended. The system closes that pipe
even when the launcher is killed outright, and a frozen agent could not watch it for itself.
"""

import contextlib
import os
import signal
import subprocess
import sys


def kill_tree(pid: int) -> None:
    """Kill a process that leads its own group, with all that it started."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


if __name__ == "__main__":
    watched: set[int] = set()
    for line in sys.stdin:
        (watched.add if line[0] == "+" else watched.discard)(int(line[1:]))
    for leader in watched:
        kill_tree(leader)
