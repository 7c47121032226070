"""The commands that make, go on with, or replay one run."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from broker.options import shell_word
from quayline.cli import options
from quayline.cli.live import live_options
from quayline.live import Live

if TYPE_CHECKING:
    from quayline.execution.launch import PreparedRun


def _carry_out(launch: "PreparedRun", compares: bool = True) -> int:
    from quayline.cli.console import common as console

    is_paced = bool(launch.session and launch.session.pacer.pace)
    with console.progress(
        launch.resolved, launch.folder, [*launch.warnings, *launch.notes], is_paced
    ) as on_instant:
        try:
            result = launch.run(on_instant, compares)
        except OSError as error:
            folder = shell_word(launch.folder)
            raise OSError(
                f"the run could not finish in {folder}: {error}.\n"
                f"Fix that, and then go on: quayline resume {folder}"
            ) from error
    console.show_result(result)
    return 0 if result.passed else options.EXIT_STATUS[result.status] or options.FAILED


@click.command()
@click.argument("scenario")
@options.out_option
@options.seed_option
@options.use_option
@options.set_option
@click.option("--gui", is_flag=True, help="Show the road in sumo-gui.")
@options.in_process_option
@live_options
@click.option("--share-with", type=options.PATH, hidden=True)
@click.option("--alone", is_flag=True, hidden=True)  # with no undisrupted run beside it
def run(
    scenario: str,
    out: Path | None,
    seed: int | None,
    use: dict[str, str],
    set: dict[str, Any],
    gui: bool,
    in_process: bool,
    share_with: Path | None,
    alone: bool,
    **live: Any,
) -> int:
    """Run a scenario and write its report.

    SCENARIO is a bundled name, a TOML file, or a folder that holds scenario.toml. It can also be a
    SUMO configuration or network, which runs as it is, as with --use freeway=SCRIPT.py.
    """
    from quayline.execution.launch import PreparedRun

    keys = options.keys_with(set, in_process)
    launch = PreparedRun.fresh(scenario, out, seed, use, keys, Live(**live), gui)
    if share_with:
        from quayline.execution.shared_start import share_beginning

        share_beginning(launch, share_with)
    return _carry_out(launch, compares=not alone)


@click.command()
@click.argument("run_dir", type=options.PATH)
@click.option("--at-h", type=float, metavar="H", help="Fork it at this hour from its start.")
@options.out_option
@options.use_option
@options.set_option
@click.option(
    "--measure",
    "measures",
    multiple=True,
    metavar="NAME",
    help="Order one of the scenario's countermeasures at the fork.",
)
@options.in_process_option
@live_options
def resume(run_dir: Path, set: dict[str, Any], in_process: bool, **how: Any) -> int:
    """Carry a run on after a crash or Ctrl-C, or fork it.

    A fork goes into a new folder. From --at-h on, it has the strategies, keys and measures given.
    """
    from quayline.cli.console.common import show_result
    from quayline.execution.launch import PreparedRun
    from quayline.execution.resume import prepare

    live = Live(**{name: how.pop(name) for name in Live.__annotations__})
    launch = prepare(run_dir, overrides=options.keys_with(set, in_process), live=live, **how)
    if isinstance(launch, PreparedRun):
        return _carry_out(launch)
    click.echo(f"{run_dir} is complete already. To fork it, give --at-h and --use.")
    show_result(launch)
    return 0


@click.command()
@click.argument("run_dir", type=options.PATH)
@click.option("--role", metavar="ROLE", help="Which to replay. [default: that of --use]")
@options.use_option
@options.set_option
@options.in_process_option
@options.json_option
def replay(run_dir: Path, set: dict[str, Any], in_process: bool, as_json: bool, **how: Any) -> int:
    """Give one role its messages from a run again, and compare its decisions.

    The exit status is 1 if the same strategy decides differently, or if a strategy fails.
    """
    from quayline.cli.console.common import print_json
    from quayline.cli.console.plugins import show_replay
    from quayline.experiments.replay import replay as play

    result = play(run_dir, set=options.keys_with(set, in_process), **how)
    if as_json:
        print_json(result, matches=result.matches)
    else:
        show_replay(result)
    return options.FAILED if result.has_failed or not (result.is_swapped or result.matches) else 0
