"""Makes runs on a Dask cluster. A scenario's folder goes there as a zip, and a run's comes back."""

import dataclasses
import io
import math
import shutil
import tempfile
import time
import zipfile
from collections.abc import Generator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from broker.errors import InputError
from broker.options import option
from quayline._version import __version__
from quayline.experiments.processes import Child, run_children

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_S = 10


def connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f'{option("scheduler")} needs Dask. Install Quayline with the extra "cluster".'
        ) from None
    try:
        return Client(address, timeout=_CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(
            f"{option('scheduler')}: there is no Dask scheduler at {address} ({error}). "
            "Give the address that `dask scheduler` printed."
        ) from None


def run_on_cluster(
    waiting: list[Child], client: Any, logs: Path, deadline: float = math.inf
) -> Generator[Child, None, None]:
    """As `run_children`. The scheduler gives a lost worker's run to another.

    At the `deadline`, on the monotonic clock, it gives up the runs that are left.
    """
    from distributed import wait

    logs.mkdir(exist_ok=True)
    running: dict[Any, Child] = {}
    while (waiting or running) and time.monotonic() < deadline:
        while waiting and len(running) < 2 + 2 * sum(client.nthreads().values()):
            child = waiting.pop(0)
            job = (_zipped(child.home, leave_out="seed-"), child, __version__)
            running[client.submit(_work, *job, pure=False)] = child
        try:
            with client.as_current():
                ended = wait(list(running), timeout=5, return_when="FIRST_COMPLETED").done  # type: ignore[no-untyped-call]
        except TimeoutError:
            continue
        except Exception as error:
            raise OSError(
                f"the Dask scheduler is lost ({error!r}). Give the same command again."
            ) from error
        for future in ended:
            child = running.pop(future)
            try:
                log, folder = future.result()
            except Exception as error:  # whatever the cluster says, the other runs go on
                log, folder = f"Error: the cluster could not run it: {error!r}\n".encode(), b""
            with (logs / f"{child.label}.log").open("ab") as file:
                file.write(log)
            if folder:
                shutil.rmtree(draft := child.out.with_suffix(".part"), ignore_errors=True)
                zipfile.ZipFile(io.BytesIO(folder)).extractall(draft)
                draft.rename(child.out)
            yield child


def _work(scenario: bytes, sent: Child, version: str) -> tuple[bytes, bytes]:
    """On a worker: the run's output, and its folder."""
    if version != __version__:
        return f"Error: the worker has Quayline {__version__}, not {version}.\n".encode(), b""
    with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
        child = dataclasses.replace(sent, home=Path(scratch, "job"), sibling=None, runs_inside=True)
        logs = Path(scratch, "logs")
        zipfile.ZipFile(io.BytesIO(scenario)).extractall(child.home)
        list(run_children([child], 1, logs))
        log = (logs / f"{child.label}.log").read_bytes()
        return log, _zipped(child.out) if child.has_results() else b""


def _zipped(folder: Path, leave_out: str = ".") -> bytes:
    with zipfile.ZipFile(
        packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        for top in (path for path in folder.iterdir() if not path.name.startswith(leave_out)):
            for path in filter(Path.is_file, (top, *top.rglob("*"))):
                archive.write(path, path.relative_to(folder))
    return packed.getvalue()
