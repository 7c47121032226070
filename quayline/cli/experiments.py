"""The commands that make many runs."""

from collections.abc import Callable
from typing import Any

import click
from click.core import ParameterSource

from quayline.cli.options import (
    EXIT_STATUS,
    FAILED,
    PATH,
    first_seed_option,
    folder_option,
    jobs_option,
    pairs,
    scheduler_option,
    set_option,
)


def _carry_out(command: Callable[..., Any], options: dict[str, Any]) -> int:
    """Make an experiment's runs, and show its report even if it fails or is interrupted."""
    from broker.errors import QuaylineError
    from quayline.cli.console.common import show_report, stored_report

    try:
        result = command(**options)
    except (QuaylineError, KeyboardInterrupt) as error:
        if not (result := getattr(error, "result", None)):
            raise
    show_report(stored_report(result.folder), result.folder)
    return EXIT_STATUS[result.status] or (0 if getattr(result, "passed", True) else FAILED)


@click.command()
@click.argument("scenario")
@click.option(
    "--use",
    multiple=True,
    required=True,
    callback=pairs,
    metavar="ROLE=A,B,...",
    help="The strategies to compare. Differences are from the first.",
)
@click.option("--seeds", default=5, show_default=True, metavar="N", help="Paired runs of each.")
@first_seed_option
@folder_option("A new folder, or the same comparison's to go on with. [default: one under runs/]")
@set_option
@jobs_option
@scheduler_option
@click.option(
    "--at-h", type=float, metavar="H", help="Until this hour, all have the scenario's strategies."
)
def compare(**options: Any) -> int:
    """Run strategies on paired seeds, and say which differences are real."""
    from quayline.experiments.compare import runner

    return _carry_out(runner.compare, options)


@click.command()
@click.argument("scenario")
@click.option(
    "--seeds",
    default=3,
    metavar="N",
    help="Paired runs of each plan. [default: as many as --runs allows]",
)
@click.option(
    "--runs", type=int, metavar="N", help="The most runs. [default: by the number of measures]"
)
@first_seed_option
@click.option(
    "--budget", "budget_usd", type=float, metavar="USD", help="The most that the best set may cost."
)
@click.option(
    "--minutes", type=float, metavar="M", help="Stop after this time. The same command goes on."
)
@click.option("--coupling", is_flag=True, help="Try each measure with fixed truck times too.")
@folder_option("A new folder, or the same study's to go on with. [default: one under runs/]")
@set_option
@jobs_option
@scheduler_option
def study(**options: Any) -> int:
    """Say what a disruption costs, and which countermeasures pay best.

    It runs a fixed design of sets of measures against today's practice, and confirms the best set
    on fresh seeds. The report is written as it goes. If the scenario lists hazards, it gives their
    loss in a year, and says which investments are worth buying.
    """
    if click.get_current_context().get_parameter_source("seeds") == ParameterSource.DEFAULT:
        del options["seeds"]
    from quayline.experiments.study import runner

    return _carry_out(runner.study, options)


@click.command()
@click.argument("scenario")
@click.option(
    "--now",
    required=True,
    type=PATH,
    metavar="FILE",
    help="A call list, with the ships at anchor, at berth and expected. It may hold past calls.",
)
@click.option(
    "--at", metavar='"YYYY-MM-DD HH:MM"', help="The present. [default: the list's last actual time]"
)
@click.option("--days", default=7, show_default=True, metavar="N", help="The days to forecast.")
@click.option(
    "--measure", "measures", multiple=True, metavar="NAME", help="Also with this ordered now."
)
@click.option(
    "--backtest", default=0, metavar="WEEKS", help="Forecast so many past weeks too, as a test."
)
@first_seed_option
@folder_option("A new or empty folder. [default: one under runs/]")
@set_option
@jobs_option
def forecast(**options: Any) -> int:
    """Say what the coming days will be like, from the ships that are there today.

    It gives each day's queue, wait and yard fill, each ship's likely berthing, and the chance that
    the port is back to normal.
    """
    from quayline.experiments.forecast import runner

    return _carry_out(runner.forecast, options)


@click.command()
@click.argument("scenario")
@click.option(
    "--vary",
    multiple=True,
    callback=pairs,
    metavar="KEY=VALUES",
    help="Any scenario key, with A,B,C or LOW..HIGH or LOW..HIGH:STEPS.",
)
@click.option("--use", multiple=True, callback=pairs, metavar="ROLE=A,B,...", help="Strategies.")
@click.option("--sample", type=int, metavar="N", help="Draw so many points, in place of the grid.")
@click.option("--seeds", default=3, show_default=True, metavar="N", help="Runs at each point.")
@first_seed_option
@folder_option("A new folder, or an earlier sweep's to add to. [default: one under runs/]")
@set_option
@jobs_option
@scheduler_option
@click.option("--kpi", "kpis", multiple=True, metavar="NAME", help="A KPI to show and plot.")
def sweep(**options: Any) -> int:
    """Run a grid or a sample of scenario keys, strategies and seeds."""
    from quayline.experiments.sweep import runner

    return _carry_out(runner.sweep, options)


@click.command()
@click.argument("plan")
@click.option(
    "--use",
    multiple=True,
    required=True,
    callback=pairs,
    metavar="ROLE=STRATEGY",
    help="The strategy to test: any that quayline run takes.",
)
@click.option("--seeds", type=int, metavar="N", help="For each case. [default: the plan's]")
@click.option("--quick", is_flag=True, help="Run only the quick cases, on one seed.")
@click.option(
    "--case", "cases", multiple=True, metavar="NAME", help="Run only this; give it again for more."
)
@folder_option("A new folder, or an assessment's, whose runs are used. [default: one under runs/]")
@set_option
@jobs_option
@click.option(
    "--pace", type=float, metavar="FACTOR", help="Hold an outside controller to the clock."
)
@click.option("--listen", metavar="ADDRESS", help="For an outside controller, as in quayline run.")
@click.option("--keys", type=PATH, metavar="DIR", help="Let in only these; see quayline keys.")
def assess(**options: Any) -> int:
    """Accept or reject a strategy by a test plan, and score it.

    PLAN is a TOML file, or a role's name for its bundled plan. The status is 1 if it fails.
    """
    from quayline.experiments.assess import runner

    return _carry_out(runner.assess, options)
