"""The commands that make many runs."""

from pathlib import Path

import click

from quayline.cli.options import (
    EXIT_STATUS,
    first_seed_option,
    jobs_option,
    out_option,
    pairs,
    set_option,
    values,
)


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
@out_option
@set_option
@jobs_option
@click.option(
    "--at-h", type=float, metavar="H", help="Until this hour, all have the scenario's strategies."
)
def compare(
    scenario: str,
    use: dict[str, str],
    seeds: int,
    seed: int | None,
    out: Path | None,
    overrides: dict[str, str],
    jobs: int | None,
    at_h: float | None,
) -> int:
    """Run strategies on paired seeds, and say which differences are real."""
    from quayline.cli.console import experiments as console
    from quayline.experiments.compare.runner import Comparing

    comparing = Comparing(scenario, use, seeds, out, values(overrides), seed, jobs, at_h)
    result = comparing.run(console.count_runs(comparing.batch.size, comparing.batch.folder))
    console.show_comparison(result.comparison, comparing.headline, result.report)
    return EXIT_STATUS[result.status]


@click.command()
@click.argument("scenario")
@click.option(
    "--seeds",
    default=3,
    metavar="N",
    help="Paired runs of each plan. [default: 3 at first, and more as the precision needs]",
)
@first_seed_option
@click.option("--budget", type=float, metavar="USD", help="The most that the best set may cost.")
@click.option(
    "--minutes", type=float, metavar="M", help="The time limit. [default: 30, or none with --seeds]"
)
@click.option("--coupling", is_flag=True, help="Try each measure with fixed truck times too.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="A new folder, or the same study's to go on with. [default: one under runs/]",
)
@set_option
@jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
def study(
    scenario: str,
    seeds: int,
    seed: int | None,
    budget: float | None,
    minutes: float | None,
    coupling: bool,
    out: Path | None,
    overrides: dict[str, str],
    jobs: int | None,
    scheduler: str | None,
) -> int:
    """Say what a disruption costs, and which countermeasures pay best.

    It tries each measure against today's practice, searches their sets, and confirms the best on
    fresh seeds. The report is written as it goes.
    """
    from quayline.cli.console import experiments as console
    from quayline.experiments.study.runner import USUAL_SEEDS, Studying

    source = click.get_current_context().get_parameter_source("seeds")
    studying = Studying(
        scenario,
        seeds=USUAL_SEEDS if source == click.core.ParameterSource.DEFAULT else seeds,
        out=out,
        overrides=values(overrides),
        seed=seed,
        jobs=jobs,
        coupling=coupling,
        scheduler=scheduler,
        budget_usd=budget,
        minutes=minutes,
    )
    result = studying.run(console.follow_study(studying))
    console.show_study(result.findings, result.report)
    return EXIT_STATUS[result.status]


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
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="A new folder, or an earlier sweep's to add to. [default: one under runs/]",
)
@set_option
@jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--kpi", "kpis", multiple=True, metavar="NAME", help="A KPI to show and plot.")
def sweep(
    scenario: str,
    vary: dict[str, str],
    use: dict[str, str],
    sample: int | None,
    seeds: int,
    seed: int | None,
    out: Path | None,
    overrides: dict[str, str],
    jobs: int | None,
    scheduler: str | None,
    kpis: tuple[str, ...],
) -> int:
    """Run a grid or a sample of scenario keys, strategies and seeds."""
    from quayline.cli.console import experiments as console
    from quayline.execution.class_export import named_lists
    from quayline.experiments.sweep.design import Design
    from quayline.experiments.sweep.runner import Sweeping

    design = Design(scenario, vary, named_lists(use), values(overrides), sample, seeds, seed)
    sweeping = Sweeping(design, out, jobs, scheduler, kpis)
    if sweeping.reused:
        click.echo(f"Finished runs that are kept: {sweeping.reused:,}", err=True)
    result = sweeping.run(console.count_runs(len(sweeping.to_do), sweeping.folder))
    console.show_sweep(result, kpis)
    return EXIT_STATUS[result.status]
