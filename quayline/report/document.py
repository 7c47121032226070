"""The one kind of report: a title and a list of sections, shown as a page or in the terminal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2

from quayline.results.folders import replace_file
from quayline.results.formatting import duration
from quayline.results.result import REPORT_FILE
from scenarios.measures import flattened, taken
from scenarios.resolved import ResolvedScenario
from scenarios.schema import Scenario

if TYPE_CHECKING:
    from quayline.report.drawing import Chart  # matplotlib, which findings need not load


@dataclass(frozen=True)
class Listing:
    """A table.

    Attributes:
        first_number: The first column that holds numbers. All later ones do too.
        folded: Whether it is a detail, which the page shows on a click and the terminal leaves out.
        note: How to read its columns.
    """

    caption: str
    header: list[str]
    rows: list[list[str]]
    first_number: int = 1
    folded: bool = False
    note: str = ""


class Tile(NamedTuple):
    label: str
    value: str
    footnote: str
    anchor: str = ""


class Answer(NamedTuple):
    """A few sentences under the question that they answer, which may `link` to a section."""

    question: str
    text: str
    listing: Listing | None = None
    link: str = ""


@dataclass(frozen=True)
class PageSection:
    """One part of a report. The terminal shows its finding, its answers and its tables.

    Attributes:
        anchor: Its id in the page.
        finding: What was found, in a few sentences.
        note: How to read its charts.
        is_page_only: Whether the terminal leaves it out.
    """

    anchor: str
    title: str
    finding: str
    note: str = ""
    charts: Sequence["Chart"] = ()
    listings: Sequence[Listing] = ()
    tiles: Sequence[Tile] = ()
    answers: Sequence[Answer] = ()
    is_page_only: bool = False


@dataclass(frozen=True, kw_only=True)
class Report:
    """A report on any command's findings. Its first section gives the answer.

    Attributes:
        kind: What the report is of, as in "study".
        unfinished: If the work did not reach its end, a sentence that says so.
        failures: What went wrong in that case.
        traceback: Where it went wrong, if a user's code failed.
        caveats: The warnings that the report opens with.
        files: The names of other results in its folder, by what they are.
    """

    kind: str
    title: str
    description: str = ""
    unfinished: str = ""
    failures: Sequence[str] = ()
    traceback: str = ""
    caveats: Sequence[str] = ()
    sections: Sequence[PageSection]
    footer: str = ""
    files: dict[str, str] = field(default_factory=dict)

    def html(self) -> str:
        """Return the report as one page, which needs no other file."""
        templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        return templates.get_template("document.html").render(report=self)

    def write(self, folder: Path) -> None:
        replace_file(folder / REPORT_FILE, self.html().encode())


def folded_notes(caption: str, notes: Sequence[str]) -> list[Listing]:
    return [Listing(caption, ["Note"], [[note] for note in notes], folded=True)] if notes else []


def subject_of(resolved: ResolvedScenario) -> dict[str, Any]:
    """Return the title, the description and the caveats of any report on this scenario."""
    return {
        "title": resolved.scenario.title or resolved.name,
        "description": resolved.scenario.description,
        "caveats": _caveats(resolved),
    }


def disrupted_spans(s: Scenario) -> list[tuple[float, float]]:
    """Return the start and the end of each disruption, in hours of the run's clock."""
    return sorted({(s.clock_h(d.from_h), s.clock_h(d.to_h)) for d in s.disruptions})


def _caveats(resolved: ResolvedScenario) -> list[str]:
    scenario, warnings = resolved.scenario, []
    if scenario.sample < 1 and scenario.quays:
        warnings.append(
            f"This is a sampled run: it simulates {100 * scenario.sample:g}% of the containers and "
            "trucks, and scales the results back. Vessels are whole. Small counts are coarse."
        )
    if scenario.freeway.true_demand and "freeway" in scenario.active_roles:
        warnings.append(
            "The freeway strategy was told the true demand to come (freeway.true_demand), "
            "which no real controller knows."
        )
    for own in taken(scenario):
        change = own.change
        what = change.name or ", ".join(f"{k} = {v}" for k, v in flattened(change.use | change.set))
        lasting = f" for {duration(own.to_h - change.at_h)}" if own.to_h < math.inf else ""
        warnings.append(f"From {change.at_h:g} h{lasting}, the run takes a measure: {what}.")
    return warnings
