"""An assessment's record to sign, and its JUnit file."""

import math
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from broker.options import shell_word
from broker.units import S_PER_H
from broker.wire import Kpi
from quayline.experiments.assess.findings import (
    ASSESSMENT_FILE,
    CRASHES,
    FORMAT,
    Assessment,
    CaseResult,
    Verdict,
    gain,
)
from quayline.report import drawing
from quayline.report.document import Listing, PageSection, Report, Tile
from quayline.results.folders import read_json
from quayline.results.formatting import amount, clock, counted, listed, printable

_MOST_CHARTS = 24
_DIGITS = 3  # at least, so that a value and a limit which differ seldom read alike
_BY_THEIR_START = ("spillback_min", "fallbacks", "missed_share", "refused")
_SIGNED_BY = ("Tested by", "Witnessed by", "For the supplier", "Accepted or rejected by")


def _shown(value: float | None, kpi: Kpi) -> str:
    if value is None:
        return ""
    if kpi.unit == "$":
        return amount(value, "$")
    value, unit = (100 * value, "%") if kpi.unit == "%" else (value, f" {kpi.unit}".rstrip())
    places = min(6, max(0, _DIGITS - 1 - math.floor(math.log10(abs(value) or 1))))
    digits = f"{value:,.{places}f}"
    return (digits.rstrip("0").rstrip(".") if places else digits).replace("-", "−") + unit


def _rule(v: Verdict) -> str:
    bound = "at most" if v.rule.startswith("at_most") else "at least"
    limit = (
        f"{100 * v.given:g}% of the baseline's" if "baseline" in v.rule else _shown(v.given, v.kpi)
    )
    return f"{bound} {limit}"


def _result(v: Verdict) -> str:
    if v.found is None:
        return "does not apply" if v.passed else "NOT MEASURED"
    return "passed" if v.passed else "FAILED"


def _moment(case: CaseResult, at_h: float) -> str:
    return clock(S_PER_H * (case.start_h + at_h), seconds=True)


def _failure(case: CaseResult, v: Verdict) -> str:
    if not (e := v.evidence):
        return f"{v.kpi.label} ({v.kpi.name}): {v.remark}"
    if v.kpi.name == CRASHES:
        return f"A run failed ({CRASHES}), on seed {e.seed}: {v.remark.rstrip('.')}."
    limit = f", which is {_shown(v.limit, v.kpi)}" if "baseline" in v.rule else ""
    if not limit and (base := case.baseline_kpis.get(v.kpi.name)):
        limit = f" (the baseline's is {_shown(base, v.kpi)})"
    moment = "and began at" if v.kpi.name in _BY_THEIR_START else "at"
    mean = " in the mean" if v.over == "mean" and len(case.runs) > 1 else ""
    return (
        f"{v.kpi.label} ({v.kpi.name}) was {_shown(v.found, v.kpi)}{mean}, but must be "
        f"{_rule(v)}{limit}. It was worst on seed {e.seed}, {moment} {_moment(case, e.at_h)}."
    )


def _commands(v: Verdict, folder: Path) -> list[list[str]]:
    if not (v.evidence and (run := folder / v.evidence.run).is_dir()):
        return []
    return [
        ["Play it back", f"quayline view {shell_word(run)} --at-h {v.evidence.at_h:g}"],
        ["Repeat it", f"quayline run {shell_word(run)} --set run.report=true"],
    ]


def report_of(folder: Path) -> Report:
    found = read_json(folder / ASSESSMENT_FILE, Assessment, FORMAT)
    unfinished = {
        "complete": "",
        "failed": "A run that the strategy is held against failed, so there is no verdict.",
        "interrupted": "The assessment was interrupted, so there is no verdict.",
    }
    departs = ["This is not the whole plan as it is written.", *found.departures]
    return Report(
        kind="assessment",
        title=f"{found.strategy}: {found.title}",
        description=found.description,
        unfinished=unfinished[found.status],
        failures=found.failures,
        caveats=[*found.cautions, *([" ".join(departs)] if found.departures else [])],
        sections=[
            _verdict(found),
            *_failures(found, folder),
            *(_case(number, *pair) for number, pair in enumerate(found.cases.items(), 1)),
            _record(found),
        ],
        files={"JUnit": "junit.xml"},
    )


def _word(found: Assessment) -> str:
    return "No verdict" if found.status != "complete" else "Passed" if found.passed else "Failed"


def _verdict(found: Assessment) -> PageSection:
    cases, kpi = found.cases, found.score_kpi
    verdicts = [
        v for case in cases.values() for v in case.criteria if v.found is not None or not v.passed
    ]
    failed = [v for v in verdicts if not v.passed]
    word = _word(found)
    finding = f"{word}. {len(verdicts) - len(failed)} of {len(verdicts)} criteria held, over "
    finding += f"{counted(len(cases), 'case')}."
    if names := list(dict.fromkeys(v.kpi.name for v in failed)):
        finding += f" It failed on {listed(names)}."
    if not verdicts:
        finding += " No criterion applies, so only a crash could have failed it."
    scale = f"{found.baseline} is 0, and {found.reference} is 100"
    scale = scale if found.reference else f"the gain on {found.baseline}, in %"
    score = "none" if found.score is None else f"{found.score:g}".replace("-", "−")
    if found.score is not None:
        finding += f" Its score is {score}: {scale}."
    elif found.status == "complete":
        is_scored = all(gain(case.kpis, case, kpi) is not None for case in cases.values())
        why = f"{found.reference} gains nothing" if is_scored else f"a run gave no {kpi.name}"
        if any(case.other_traffic for case in cases.values()):
            why = "the script changed the traffic"
        finding += f" It has no score, since {why}."
    header = [
        "Case",
        "Result",
        found.strategy,
        found.baseline,
        *filter(None, [found.reference]),
        "Gain",
    ]
    rows = []
    for name, case in cases.items():
        columns = [case.kpis, case.baseline_kpis, *[case.reference_kpis] * bool(found.reference)]
        share = gain(case.kpis, case, kpi)
        rows.append(
            [
                name,
                "passed" if case.passed else "FAILED",
                *(_shown(own.get(kpi.name), kpi) for own in columns),
                "" if share is None else f"{share:.1%}".replace("-", "−"),
            ]
        )
    seeds = max((len(case.runs) for case in cases.values()), default=0)
    caption = f"{kpi.label}, in the mean over {counted(seeds, 'seed')}"
    tiles = [
        Tile("Verdict", word, f"{len(failed)} of {len(verdicts)} criteria failed"),
        Tile("Score", score, scale),
    ]
    return PageSection(
        "answer", "Verdict", finding, listings=[Listing(caption, header, rows, 2)], tiles=tiles
    )


def _failures(found: Assessment, folder: Path) -> Iterator[PageSection]:
    failed = [
        (name, case, v) for name, case in found.cases.items() for v in case.criteria if not v.passed
    ]
    for number, (name, case, v) in enumerate(failed, 1):
        commands = _commands(v, folder)
        has_chart = number <= _MOST_CHARTS and v.evidence and v.evidence.course
        yield PageSection(
            f"failure-{number}",
            f"Failure {number}: {name}",
            _failure(case, v),
            charts=[_chart(case, v)] if has_chart else [],
            listings=[Listing("", ["To", "Command"], commands, 2)] if commands else [],
        )


def _chart(case: CaseResult, v: Verdict) -> drawing.Chart:
    e = v.evidence
    assert e
    with drawing.styled():
        axes = (figure := drawing.new_figure(2.3)).subplots()
        for course, name, colour in (
            (e.other_course, e.other, drawing.AMBER),
            (e.course, "this run", drawing.NAVY),
        ):
            hours = [case.start_h + hour for hour, _ in course]
            axes.plot(hours, [y for _, y in course], color=colour, lw=1.2, label=name.capitalize())
        spans = [(case.start_h + from_h, case.start_h + to_h) for from_h, to_h in case.faults_h]
        drawing.shade_disruptions(axes, spans)
        axes.axvline(case.start_h + e.at_h, color=drawing.RED, lw=1, label="The moment")
        if v.kpi.name.startswith("longest_") and v.limit is not None:
            axes.axhline(v.limit, color=drawing.RED, lw=1, ls="--", label="The limit")
        end_h = max(hour for hour, _ in (*e.course, *e.other_course))
        drawing.time_axis(axes, case.start_h, case.start_h + end_h)
        axes.set_ylim(bottom=0)
        axes.yaxis.set_major_formatter(drawing.ticks_in(""))
        axes.set_title(f"{e.title}, seed {e.seed}")
        axes.grid(axis="y")
        figure.legend(loc="outside right upper")
    return drawing.Chart(figure, f"{e.title} over time, with the moment of the failure")


def _case(number: int, name: str, case: CaseResult) -> PageSection:
    rows = [
        [
            f"{v.kpi.label} ({v.kpi.name})",
            _rule(v) + (", in the mean" if v.over == "mean" else ""),
            _result(v),
            *(_shown(value, v.kpi) for value in (v.found, v.limit, v.margin)),
        ]
        for v in case.criteria
    ]
    remarks = dict.fromkeys(v.remark for v in case.criteria if v.found is None)
    seeds = " to ".join(dict.fromkeys(str(run.seed) for run in (case.runs[0], case.runs[-1])))
    header = ["KPI", "Criterion", "Result", "Found", "Limit", "Margin"]
    return PageSection(
        f"case-{number}",
        f"Case {number}: {name}",
        f"{'Passed' if case.passed else 'FAILED'}. " + "".join(f"{own}. " for own in case.faults),
        f"{case.scenario}, as {case.scenario_hash}, on seed{'s' * (len(case.runs) > 1)} {seeds}.",
        listings=[Listing("", header, rows, 3, note=" ".join(remarks))] if rows else [],
        is_page_only=True,
    )


def _record(found: Assessment) -> PageSection:
    runs = [
        [name, str(run.seed), run.trace_hash[:16], run.folder]
        for name, case in found.cases.items()
        for run in case.runs
    ]
    return PageSection(
        "record",
        "What was tested",
        "",
        "A criterion shows its worst seed, unless it is for the mean. Times to decide are this "
        "machine's. Every other result repeats exactly, with the trace hash that is listed.",
        listings=[
            Listing("", ["Item", ""], [list(pair) for pair in found.tested.items()], 2),
            Listing("Runs", ["Case", "Seed", "Trace hash", "Folder"], runs, 4),
            Listing(
                f"Signatures for {found.strategy} on {found.title}: {_word(found).lower()}. "
                f"The plan's SHA-256 begins {found.tested['SHA-256 of the plan'][:16]}.",
                ["", "Name", "Signature", "Date"],
                [[who, "", "", ""] for who in _SIGNED_BY],
                4,
            ),
        ],
        is_page_only=True,
    )


def junit(found: Assessment, folder: Path) -> bytes:
    """Return the verdicts as JUnit XML, with a suite for each case and a test for each limit."""
    root = Element("testsuites", name=printable(f"{found.strategy}: {found.title}"))
    for name, case in found.cases.items():
        suite = SubElement(root, "testsuite", name=printable(name))
        for v in case.criteria:
            title = printable(f"{v.kpi.name} {v.rule} {v.given:g}")
            test = SubElement(suite, "testcase", classname=printable(name), name=title)
            if not v.passed:
                failure = SubElement(test, "failure", message=printable(_failure(case, v)))
                failure.text = "\n".join(printable(": ".join(own)) for own in _commands(v, folder))
            elif v.found is None:
                SubElement(test, "skipped", message=v.remark)
    if found.status != "complete":
        suite = SubElement(root, "testsuite", name="assessment")
        test = SubElement(suite, "testcase", classname="assessment", name="complete")
        SubElement(
            test, "error", message=printable(" ".join(found.failures) or "It was interrupted.")
        )
    counts = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}
    for element in (root, *root):
        for attribute, tag in counts.items():
            element.set(attribute, str(len(list(element.iter(tag)))))
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"
