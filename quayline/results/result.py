"""A run's results in Python."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from broker.errors import suggest
from quayline.results.formatting import amount, displayed
from quayline.results.kpis import shown_kpis
from quayline.results.summary import Summary
from quayline.results.tables.files import ensure_tables, read_frame

if TYPE_CHECKING:
    from pandas import DataFrame

REPORT_FILE, WORKBOOK_FILE, FORK_FILE = "report.html", "results.xlsx", "fork.txt"


class Tables(Mapping[str, "DataFrame"]):
    """A run's tables, as a mapping from name to pandas frame. Each is read when it is asked for.

    Args:
        folder: The folder that holds the CSV files.
    """

    def __init__(self, folder: Path) -> None:
        self._paths = {path.stem: path for path in sorted(folder.glob("*.csv"))}

    def __getitem__(self, name: str) -> "DataFrame":
        if name not in self._paths:
            raise KeyError(f'There is no table "{name}". {suggest(name, self._paths)}')
        return read_frame(self._paths[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def __repr__(self) -> str:
        return f"Tables({', '.join(self._paths)})"


@dataclass(frozen=True)
class FolderResult:
    """The base class of the results that have a folder and a report.

    Attributes:
        folder: The folder that holds the results.
    """

    folder: Path

    @property
    def status(self) -> str:
        """How it ended: "complete", "failed" or "interrupted"."""
        raise NotImplementedError

    @property
    def report(self) -> Path:
        """The path of the report, which is one HTML file."""
        return self.folder / REPORT_FILE


R = TypeVar("R", bound=FolderResult)


def completed(result: R, failure: Callable[[R], Exception] | None) -> R:
    """Return a result if it is complete, and otherwise raise the exception for its status."""
    if result.status == "interrupted":
        interrupt = KeyboardInterrupt(f"the results so far are in {result.folder}")
        vars(interrupt)["result"] = result  # as the errors for a failure have it
        raise interrupt
    if result.status == "failed" and failure:
        raise failure(result)
    return result


@dataclass(frozen=True)
class RunResult(FolderResult):
    """The results of one run, as `run`, `resume` and `open_run` return them.

    Attributes:
        summary: The contents of summary.json.
    """

    summary: Summary

    @property
    def status(self) -> str:
        return self.summary.status

    @property
    def passed(self) -> bool:
        """Whether the run is complete, no script crashed, and each controller kept its limits."""
        controllers = self.summary.live.controllers.values() if self.summary.live else ()
        if self.status != "complete" or any(c.has_crashed for c in controllers):
            return False
        return all(x.is_kept for c in controllers for x in c.limits)

    @property
    def kpis(self) -> dict[str, float]:
        """Each KPI's value, by name. Those of roles that the scenario lacks are left out."""
        return self.summary.kpis

    @property
    def trace_hash(self) -> str:
        """The SHA-256 of the run's messages. Two runs with the same hash sent the same messages."""
        return self.summary.trace_hash

    @property
    def tables(self) -> Tables:
        """The run's tables as pandas frames, as in `result.tables["detectors"]`."""
        return Tables(ensure_tables(self.folder))

    def _repr_html_(self) -> str:
        with displayed(self.summary.display):
            rows = "".join(
                f"<tr><th>{escape(k.label)}</th><td>{amount(self.kpis[k.name], k.unit)}</td></tr>"
                for k in shown_kpis(self.kpis, self.summary.declared_kpis)
            )
        return f"<table><caption>{escape(str(self.folder))}: {self.status}</caption>{rows}</table>"
