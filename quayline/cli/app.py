"""The command line. Each command loads what it needs only when it runs, so --help is quick."""

import contextvars
import signal
import sys
from pathlib import Path
from typing import NoReturn

import click

from broker.options import shell_word
from quayline._packages import import_ours
from quayline._version import __version__
from quayline.cli import calibration, experiments, live, planning, plugins, runs
from quayline.cli.options import BAD_INPUT, FAILED, INTERRUPTED, PATH, folder_option, open_option


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="quayline")
def cli() -> None:
    """What a port disruption does to ships, yards, trucks and the freeway.

    Begin with: quayline run port-outage
    """


@cli.command()
@click.argument("file", type=PATH)
@folder_option("A new or empty folder.", required=True)
@click.option("--freeway", metavar="NUMBER", help="Which, if a PeMS file or a map has several.")
@click.option(
    "--edge", metavar="ID", help="An edge of the freeway, if it is not the network's longest."
)
def corridor(file: Path, out: Path, freeway: str | None, edge: str | None) -> None:
    """Make a scenario of your own road.

    FILE is a SUMO configuration or network, or an OpenStreetMap extract, gzipped or not, or a PeMS
    station file.
    """
    from quayline.tools import roads

    road = roads.corridor(file, out, freeway=freeway, edge=edge)
    click.echo("\n".join([*road.findings, f"Run it with: quayline run {shell_word(out)}"]))


for module in (runs, experiments, calibration, planning, plugins, live):
    for command in vars(module).values():
        if isinstance(command, click.Command):
            cli.add_command(command)


@cli.command("list")
def list_() -> None:
    """List the bundled scenarios and networks, and the strategies with their parameters."""
    from quayline.cli.console.plugins import show_catalogue

    show_catalogue()


@cli.command()
@click.argument("run_dir", type=PATH, metavar="DIR")
@open_option
def report(run_dir: Path, show: bool) -> None:
    """Make a report again from its folder alone.

    DIR is that of a run, also after a crash, or of any command that makes many.
    """
    from quayline.cli.console.common import has_findings, show_report, show_result, stored_report
    from quayline.execution.run_folder import rebuild_report
    from quayline.results.folders import lock_folder
    from quayline.results.result import REPORT_FILE

    if has_findings(run_dir):
        with lock_folder(run_dir):
            (made := stored_report(run_dir)).write(run_dir)
        show_report(made, run_dir)
    else:
        show_result(rebuild_report(run_dir))
    if show:
        click.launch(str(run_dir / REPORT_FILE))


@cli.command()
def doctor() -> int:
    """Check that this machine can run Quayline."""
    from quayline.tools.doctor import examine

    healthy = True
    for what, passed, finding in examine():
        click.echo(f"{'ok    ' if passed else 'FAILED'}  {what}: {finding}")
        healthy &= passed
    return 0 if healthy else FAILED


def main() -> NoReturn:
    # In a context of its own, so that a program that calls this keeps its own wording of errors.
    contextvars.copy_context().run(_main)


def _main() -> NoReturn:
    input_error = import_ours("broker.errors").InputError
    import_ours("broker.options").ON_COMMAND_LINE.set(True)
    process_setup = import_ours("broker.process_setup")
    process_setup.log_to_standard_error()
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    process_setup.skip_last_collection()
    try:
        with process_setup.collecting_seldom():
            sys.exit(cli(prog_name="quayline", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        sys.exit(BAD_INPUT)
    except input_error as error:
        many = len(error.problems) > 1
        lines = "".join(f"\n  - {problem}" for problem in error.problems) if many else f" {error}"
        click.echo(f"Error:{lines}", err=True)
        sys.exit(BAD_INPUT)
    except OSError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(FAILED)
    except (click.Abort, KeyboardInterrupt) as error:
        notes = getattr(error.__cause__ or error, "__notes__", ())
        click.echo(" ".join(["Interrupted.", *notes]), err=True)
        sys.exit(INTERRUPTED)
