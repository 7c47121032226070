"""What the command line shows of strategies: the catalogue, a check and a replay."""

import inspect
import textwrap
import tomllib
from itertools import groupby
from operator import attrgetter
from typing import TYPE_CHECKING

from rich.table import Column, Table
from rich.text import Text

from broker.errors import InputError
from broker.plugins import load_quietly
from broker.strategy import parameters_of
from quayline.cli.console.common import plain_console, print_rows
from quayline.results.formatting import clock, counted
from scenarios.files import bundled_names, locate
from scenarios.plugins.strategies import installed
from scenarios.roles import REMOTE, STRATEGIES

if TYPE_CHECKING:
    from quayline.experiments.replay import ReplayResult
    from quayline.tools.check import CheckResult
    from quayline.tools.roads import SumoIds

_MOST_ROWS = 12
_OF_AN_AGENT = {
    "invalid": "It runs, keeps its role's contract, and the ledgers balance",
    "repeat": "A second run is the same",
    "state": "A resumed run is the same",
}
_KINDS = {"invalid": "Valid decisions", "repeat": "Repeats itself", "state": "State can be saved"}


def _about(kind: type, with_parameters: bool = True) -> str:
    about = " ".join((inspect.getdoc(kind) or "").split("\n\n")[0].split())
    defaults = ", ".join(
        key if p.default is p.empty else f"{key}={p.default}"
        for key, p in parameters_of(kind).items()
    )
    return f"{about}\n({defaults})" if defaults and with_parameters else about


def _about_installed(spec: str, with_parameters: bool) -> str:
    try:
        return f"From {spec.partition(':')[0]}. {_about(load_quietly(spec), with_parameters)}"
    except InputError as error:
        return f"It does not work: {error}"


def show_ids(found: "SumoIds") -> None:
    console = plain_console()
    for direction, parts in groupby(found.parts, key=attrgetter("direction")):
        table = Table(Column(Text(direction)), "Name", "IDs", "", box=None, pad_edge=False)
        table.columns[2].overflow = "fold"
        for part in parts:
            table.add_row(*map(Text, (part.kind, part.name, " ".join(part.ids), part.detail)))
        console.print(table, "")
    console.print(
        'A lane is its edge, "_" and its index from the right, from 0. Stations, merges and '
        f"passages are induction loops, which count over {found.loop_period_s} s. Port trucks have "
        f'the type "{found.port_truck_type}", and IDs that begin with "{found.port_truck_prefix}".'
    )


def show_catalogue() -> None:
    from scenarios.network_file import bundled_networks

    console = plain_console()
    scenarios = Table("Scenario", "", box=None, pad_edge=False)
    scenarios.columns[0].no_wrap = True
    for name in bundled_names():
        data = tomllib.loads(locate(name).read_text("utf-8"))
        scenarios.add_row(name, f"{data['title']}. {data['description']}")
    strategies = Table("Role", "Strategy", "", box=None, pad_edge=False)
    strategies.columns[0].no_wrap = strategies.columns[1].no_wrap = True
    for role, built_in in STRATEGIES.items():
        for number, (name, strategy) in enumerate(built_in.items()):
            strategies.add_row(
                "" if number else role,
                name if number else f"{name} *",
                _about(strategy, name != REMOTE or role == "freeway"),
            )
        for name, spec in installed(role).items():
            hidden = f"Hidden by the built-in one; name it as {spec}."
            strategies.add_row(
                "", name, hidden if name in built_in else _about_installed(spec, True)
            )
    for number, (name, spec) in enumerate(installed("agents").items()):
        strategies.add_row("" if number else "agents", name, _about_installed(spec, False))
    networks = f"Networks, for quayline route: {', '.join(bundled_networks())}"
    console.print(scenarios, "", networks, "", strategies, "")
    console.print("* the default. Swap with --use ROLE=STRATEGY, tune with --set ROLE.NAME=VALUE.")


def show_check(result: "CheckResult") -> None:
    done = counted(result.decisions, "message" if result.is_agent else "decision")
    tried = f"{done} in {counted(len(result.cases), 'case')}"
    print(f"{result.strategy} as {result.role}: {tried}\n")
    has_none = not (result.decisions if result.is_agent else result.longest_ms)
    for kind, title in (_OF_AN_AGENT if result.is_agent else _KINDS).items():
        problems = [problem for problem in result.problems if problem.kind == kind]
        is_untold = kind != "invalid" and (
            has_none or any(p.kind == "repeat" for p in result.problems)
        )
        print(f"{'FAILED' if problems else '?' if is_untold else 'ok':6}  {title}")
        told = set()
        for problem in problems:
            print(f"        With {problem.case}: {problem.text.rstrip('.')}.")
            if problem.detail and problem.detail not in told:
                print(textwrap.indent(problem.detail.rstrip(), " " * 10))
            told.add(problem.detail)
    if result.longest_ms:
        print(
            f"{'':6}  Time per decision: {result.median_ms:.3g} ms, "
            f"and at most {result.longest_ms:,.1f} ms"
        )


def show_replay(result: "ReplayResult") -> None:
    for note in result.notes:
        print(f"Note: {note}")
    if finding := _replay_finding(result):
        print(finding)
    if result.differing:
        for rows, text_columns in (
            (_first_rows(result), (0, 1)),
            (_field_rows(result), (0,)),
        ):
            print()
            print_rows(rows, text_columns)
    if result.failure and result.has_failed:
        said = f"{result.failure.detail}Error: {result.failure}"
        plain_console(stderr=True).print(said, soft_wrap=True)
    elif result.differing:
        print("", _replay_caveat(result), sep="\n")


def _text(value: float | str | None) -> str:
    return "-" if value is None else value if isinstance(value, str) else f"{value:,.6g}"


def _replay_finding(result: "ReplayResult") -> str:
    turns = counted(result.turns, "turn")
    who = f"{result.role} with {result.replayed}"
    if result.first_time_s is None:
        return "" if result.failure else f"{who}: all {turns} match the run."
    text = f"{who} differs from the run with {result.recorded} in {result.differing:,} of {turns}, "
    text += f"first at {clock(result.first_time_s, seconds=True)}."
    if not result.is_swapped and not result.notes:
        text += " The same strategy should repeat itself; `quayline check` tells why it does not."
    return text


def _first_rows(result: "ReplayResult") -> list[list[str]]:
    largest = sorted(result.first, key=lambda gap: -abs(gap.size or 0))
    rows = [["First difference", "", "Recorded", "Replayed", "Difference"]]
    for gap in largest[:_MOST_ROWS]:
        size = "" if gap.size is None else f"{gap.size:+,.6g}"
        rows.append([gap.field, gap.item, _text(gap.recorded), _text(gap.replayed), size])
    if len(largest) > _MOST_ROWS:
        rows.append([f"and {len(largest) - _MOST_ROWS:,} more", "", "", "", ""])
    return rows


def _field_rows(result: "ReplayResult") -> list[list[str]]:
    rows = [["Over the whole replay", "Values that differ", "On one side only", "Mean", "Largest"]]
    for name, f in result.fields.items():
        sizes = (f"{size:,.4g}" if f.numbers else "" for size in (f.mean_size, f.largest_size))
        rows.append([name, f"{f.values:,}", f"{f.one_sided:,}", *sizes])
    return rows


def _replay_caveat(result: "ReplayResult") -> str:
    if result.failure:
        return (
            f"The replay ends at {clock(result.failure.time_s, seconds=True)}, where what was "
            f"recorded no longer fits what {result.role} did: {result.failure.cause}"
        )
    return "It still got the recorded messages. For the effect, use compare, or resume --at-h."
