"""What the command line shows of a port's records and of a validation."""

import contextlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from broker.options import shell_line
from quayline.calibration.validating import ValidationResult
from quayline.cli.console.common import (
    print_json,
    print_paragraphs,
    show_result,
    show_section,
    show_warning,
)
from quayline.results.result import RunResult

if TYPE_CHECKING:
    from quayline.calibration.from_records.runner import ImportedPort


def show_port(made: "ImportedPort", records: Path, options: Mapping[str, Any]) -> None:
    for title, lines in (
        (f"How {records.name} was read", made.notes),
        ("From the records", made.from_records),
        ("Assumed", made.assumed),
        ("To improve it, supply", made.to_supply),
    ):
        print(title)
        print_paragraphs(lines, "  - ")
        print()
    folder = str(made.folder)
    print(f"Run it: {shell_line(['quayline', 'run', folder])}")
    if made.can_be_fitted:
        words = ["quayline", "calibrate", folder, "--observed", str(records)]
        print(
            f"Fit it: {shell_line([*words, *_same_options(options), '--out', f'{folder}-fitted'])}"
        )


def _same_options(options: Mapping[str, Any]) -> list[str]:
    """The flags with which `calibrate` reads the records as `port` did."""
    words = []
    for name in ("until", "date_order", "time_zone", "sheet", "encoding"):
        if options[name]:
            words += [f"--{name.replace('_', '-')}", options[name]]
    for field, header in options["column"].items():
        words += ["--column", f"{field}={header}"]
    for header, wanted in options["where"].items():
        for value in wanted:
            words += ["--where", f"{header}{'' if header[-1] in '=<>~' else '='}{value}"]
    return words


def show_validation(result: RunResult, as_json: bool) -> None:
    if not isinstance(result, ValidationResult):
        with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):
            show_result(result)
        if as_json:
            print_json({}, status=result.status, folder=str(result.folder))
    elif as_json:
        show_warning(result.summary.beyond_fit, stderr=True)
        print_json(result.validation, status=result.status, folder=str(result.folder))
    else:
        from quayline.report.validation_section import comparison

        show_section(comparison(result.validation))
        show_warning(result.summary.beyond_fit)
        print(f"Report: {result.report}" if result.report.exists() else f"Run: {result.folder}")
