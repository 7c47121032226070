"""`quayline view`: serves a stored run in the operator's page."""

from pathlib import Path
from types import TracebackType

from broker.errors import InputError
from broker.options import option_is
from quayline.execution.run_folder import check_run_folder
from quayline.live.page_state import Playback
from quayline.live.server import WatchServer
from quayline.results.result import RunResult
from scenarios.files import SCENARIO_FILE
from scenarios.resolved import load_without_plugins


class Viewer:
    """The server of a run's playback, as `view` returns it.

    It serves the page until it is closed, and works in a `with` block.

    Args:
        folder: The run's folder.
        at_h: The moment at which the page opens, in hours from the start of the run.

    Attributes:
        url: The page's address on loopback, with its token.
        damage: Why the journal ends early, or None if it is whole.

    Raises:
        InputError: The folder holds no run, or `at_h` is not within it.
    """

    def __init__(self, folder: Path, at_h: float = 0) -> None:
        check_run_folder(folder)
        resolved = load_without_plugins(folder / SCENARIO_FILE)
        if not 0 <= at_h <= (duration_h := resolved.scenario.duration_h):
            raise InputError(
                f"{option_is('at_h', at_h)}, but the run is from 0 to {duration_h:g} h."
            )
        playback = Playback(folder.absolute(), resolved, at_h)
        self._server = WatchServer(playback)
        self.url: str = self._server.url
        self.damage: str | None = playback.damage

    def close(self) -> None:
        """Stop serving the page."""
        self._server.close()

    def __enter__(self) -> "Viewer":
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()


def view(run: str | Path | RunResult, *, at_h: float = 0) -> Viewer:
    """Serve a stored run in the operator's page, with a time slider. None of its code is run.

    Args:
        run: The run's folder, or its result.
        at_h: The moment at which the page opens, in hours from the start of the run.

    Returns:
        The page's address, and the means to stop serving it.

    Raises:
        InputError: The folder holds no run, or one that cannot be read.
    """
    return Viewer(run.folder if isinstance(run, RunResult) else Path(run).expanduser(), at_h)
