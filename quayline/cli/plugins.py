"""The commands for those who write their own strategies and scenarios."""

from pathlib import Path
from typing import Any

import click

from quayline.cli.options import FAILED, PATH, set_option


@click.command()
@click.argument("words", nargs=-1, required=True, metavar="KIND [PATH]")
@click.option("--out", type=PATH, metavar="PATH", help="The same as PATH.")
@click.option("--like", metavar="NAME", help="For a scenario: the bundled one to copy.")
def new(words: tuple[str, ...], out: Path | None, like: str | None) -> None:
    """Write a working, commented strategy, agent or scenario, or example records.

    KIND is a role with strategies (region, port, berth, trucks, freeway), agent, scenario
    or records.
    """
    from quayline.tools import scaffold

    kind, *paths = words
    if kind == "strategy":
        kind, *paths = paths if paths and paths[0] in scaffold.KINDS else ("freeway", *paths)
    if len(paths) + bool(out) > 1:
        raise click.UsageError("Give one PATH.")
    click.echo("\n".join(scaffold.new(kind, Path(paths[0]) if paths else out, like)))


@click.command()
@click.argument("target", metavar="[ROLE=]STRATEGY|SCENARIO")
@click.option("--role", metavar="ROLE", help="If it cannot be told from the strategy.")
@set_option
@click.option("--scenario", metavar="SCENARIO", help="Take the realistic observations from this.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the findings.")
def check(
    target: str, role: str | None, set: dict[str, Any], scenario: str | None, as_json: bool
) -> int:
    """Try a strategy on realistic and awkward observations, or check an agent or a scenario.

    It reports invalid decisions, results that do not repeat, state that cannot be saved, and the
    time a decision takes. The exit status is 1 if it finds a problem.
    """
    import msgspec

    from quayline.cli.console.common import print_json
    from quayline.cli.console.plugins import show_check
    from quayline.execution.launch import check_can_start
    from quayline.tools.check import check as try_out
    from scenarios.files import bundled_names
    from scenarios.resolved import load

    if target in bundled_names() or target.lower().endswith(".toml") or Path(target).is_dir():
        check_can_start(resolved := load(target, None, set), may_be_remote=True)
        roles, notes = resolved.scenario.active_roles, resolved.notes
        said = "\n".join([*notes, f"{target} is ready to run, with the roles {', '.join(roles)}."])
        found = {"passed": True, "roles": roles, "notes": notes}
        click.echo(msgspec.json.encode(found) if as_json else said)
        return 0
    named, equals, strategy = target.partition("=")
    role, strategy = (named, strategy) if equals and named.isidentifier() else (role, target)
    result = try_out(strategy, role, set=set, scenario=scenario)
    if as_json:
        print_json(result, passed=result.passed)
    else:
        show_check(result)
    return 0 if result.passed else FAILED
