"""The one kind of report: a title and a list of sections, shown as a page or in the terminal."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
from markupsafe import Markup, escape

from agents.disruption import Disruption
from quayline.report.workbook import Sheet, write_workbook
from quayline.results.folders import replace_file
from quayline.results.formatting import clock, counted, duration, payer_shown
from quayline.results.result import REPORT_FILE
from quayline.results.summary import display_of
from scenarios.disruptions import as_disruption
from scenarios.measures import flattened, taken
from scenarios.resolved import ResolvedScenario
from scenarios.schema import Scenario

if TYPE_CHECKING:
    from quayline.report.drawing import Chart  # matplotlib, which findings need not load

_MOST_NAMED = 6  # of a run's disruptions


@dataclass(frozen=True)
class Listing:
    """A table.

    Attributes:
        first_number: The first column that holds numbers. All later ones do too.
        folded: Whether it is a detail, which the page shows on a click and the terminal leaves out.
            It is printed if it has at most 200 rows.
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
        disruption: What the disruptions were, in words.
        sheets: Those of its workbook, after the summary. With none, it has no workbook.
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
    disruption: str = ""
    sheets: Sequence[Sheet] = ()

    def html(self) -> str:
        """Return the report as one page, which needs no other file."""
        templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        templates.filters["unbroken"] = _unbroken
        return templates.get_template("document.html").render(report=self)

    def write(self, folder: Path) -> None:
        replace_file(folder / REPORT_FILE, self.html().encode())
        if self.sheets:
            write_workbook(folder, [self._summary(), *self.sheets])

    def _summary(self) -> Sheet:
        """Return the page's own words, without its charts and tables."""
        rows = [("Title", self.title), ("Kind", self.kind), ("Description", self.description)]
        rows += [("Disruption", self.disruption), ("Unfinished", self.unfinished)]
        rows += [("Caution", text) for text in (*self.failures, *self.caveats)]
        for section in self.sections:
            rows.append((section.title, section.finding))
            rows += [(own.question, own.text) for own in section.answers if not own.link]
        return Sheet("Summary", ["Item", "Finding"], [row for row in rows if row[1]])


def _unbroken(text: str) -> Markup:
    """Keep a minus with its sum of money. Browsers would end a line between the two signs."""
    amount = r"−[^\w\s&]\d(?:[\d,.]*\d)?"
    return Markup(re.sub(amount, r'<span class="amount">\g<0></span>', str(escape(text))))


def folded_notes(caption: str, notes: Sequence[str]) -> list[Listing]:
    return [Listing(caption, ["Note"], [[note] for note in notes], folded=True)] if notes else []


def payers_listing(
    columns: Mapping[str, Mapping[str, float]], word: Callable[[float], str]
) -> Listing:
    """Set sums by payer side by side, in order of the first, each above its total."""
    first = next(iter(columns.values()))
    payers = sorted({who for own in columns.values() for who in own})
    payers.sort(key=lambda who: -first.get(who, 0))
    rows = [[payer_shown(w), *(word(own.get(w, 0)) for own in columns.values())] for w in payers]
    rows.append(["Total", *(word(math.fsum(own.values())) for own in columns.values())])
    return Listing("", ["", *columns], rows, note="Each figure is rounded by itself.")


def subject_of(resolved: ResolvedScenario) -> dict[str, Any]:
    """Return what any report on this scenario opens with, and how it shows amounts."""
    s = resolved.scenario
    return {
        "title": s.title or resolved.name,
        "description": "" if resolved.provenance.is_description_stale else s.description,
        "disruption": disruptions_in_words(s),
        "display": display_of(s),
        "caveats": _caveats(resolved),
    }


def disruptions_in_words(s: Scenario) -> str:
    """Say what each disruption that begins in the run is, and when."""
    entries = [*s.disruptions, *filter(None, map(as_disruption, s.actions))]
    begun = [d for d in entries if d.from_h < s.duration_h and d.to_h > 0]
    begun.sort(key=lambda d: d.from_h)
    parts = [
        f"{what_it_is(d)}, from {clock(s.clock_ms(d.from_h) / 1000, start=s.start_date)} for "
        f"{duration(d.to_h - d.from_h)}."
        for d in begun[:_MOST_NAMED]
    ]
    more = f" There are {len(begun) - _MOST_NAMED:,} more." if begun[_MOST_NAMED:] else ""
    return " ".join(parts) + more or "None."


def what_it_is(entry: Disruption) -> str:
    """Name a disruption with its place, and its size if it has one."""
    sizes: dict[str, Callable[[Any], str]] = {
        "share": lambda share: f"share {share:.0%}",
        "cranes": lambda count: counted(count, "crane"),
        "lanes": lambda lanes: counted(len(lanes), "lane"),
    }
    words = [word(getattr(entry, key)) for key, word in sizes.items() if hasattr(entry, key)]
    return entry.in_words() + (f" ({words[0]})" if words else "")


def disrupted_spans(s: Scenario) -> list[tuple[float, float]]:
    """Return the start and the end of each disruption, in hours of the run's clock."""
    return sorted({(s.clock_h(d.from_h), s.clock_h(d.to_h)) for d in s.disruptions})


def poor_fit(s: Scenario) -> list[str]:
    """Warn if the scenario's calibration did not show that it can be trusted."""
    if not s.fitted or s.fitted.beats_naive is not False:
        return []
    return [
        "When this scenario was calibrated, it came no closer to the records than a naive "
        "forecast. Its queues, and all that is priced from them, may be far off."
    ]


def _caveats(resolved: ResolvedScenario) -> list[str]:
    scenario, warnings = resolved.scenario, poor_fit(resolved.scenario)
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
        if change.at_h < scenario.duration_h:
            warnings.append(f"From {change.at_h:g} h{lasting}, the run takes a measure: {what}.")
        else:
            warnings.append(
                f"The measure {what} was not taken: it would begin after the run's end."
            )
    if scenario.currency != "USD" and "costs" in scenario.active_roles:
        warnings.append(
            f"Amounts are in {scenario.currency}. Any price that the scenario does not give is "
            "Quayline's default in US dollars, taken one for one."
        )
    return warnings
