"""Carries out a port's calibration, and writes the fitted scenario and its report."""

import logging
import shutil
from pathlib import Path

import numpy as np

from agents.keys import dotted_keys
from broker.errors import InputError
from broker.options import option_with, shell_word
from quayline._version import __version__
from quayline.calibration import findings
from quayline.calibration.fitted_scenario import write_fitted
from quayline.calibration.port import certainty, limits, search, wording
from quayline.calibration.port.design import FitDesign
from quayline.calibration.port.parameters import Parameter
from quayline.calibration.port.trials import TrialOutcome, Trials
from quayline.calibration.report import write_findings
from quayline.calibration.validating import advising, validate_fit
from quayline.execution.store import RunStore, check_seeds, workers_for
from quayline.results.fit_limits import beyond_fit
from quayline.results.folders import claim_folder, lock_folder
from quayline.results.formatting import counted
from scenarios.roles import MODEL_VERSIONS
from scenarios.schema import Scenario

_TRIALS, _FINGERPRINT, _RELEASE = "trials", "fingerprint.txt", "release.txt"
_log = logging.getLogger(__name__)


def fit_port(
    planned: FitDesign,
    folder: Path,
    *,
    seeds: int,
    effort: float,
    jobs: int | None,
    scheduler: str | None,
) -> findings.CalibrationResult:
    """Make the trials, and write the fitted scenario, the findings and the report."""
    check_seeds(seeds)
    first, parameters = planned.first.resolved, planned.parameters
    # The scenario's own seed is left for the comparison, so that the fit cannot have learnt it.
    own_seeds = [(first.scenario.seed + 1000 + number) % 2**63 for number in range(seeds)]
    budget = search.Budget.for_effort(len(parameters), effort)
    store = RunStore(folder / _TRIALS, workers_for(jobs, scheduler), TrialOutcome)
    verb = _claim(folder, planned.fingerprint(own_seeds))
    _log.info(f"{verb} in {folder}, to the observations up to {planned.last_day}:")
    for own in parameters:
        _log.info(f"  {own.key}, from {wording.number(own.low)} to {wording.number(own.high)}")
    for note in (*planned.observed.notes, *planned.first.notes):
        _log.info(f"Note: {note}")
    again = f"The finished trials are kept in {shell_word(folder)}."
    with lock_folder(folder), store, advising(f"{again} To go on, give the same command."):
        most = budget.most_trials + certainty.trials_needed(len(parameters)) + 1
        trials = Trials(store, planned, own_seeds, most)
        start = np.array([own.start for own in parameters])
        best, sure, history = _fit(trials, start, budget, first.scenario.seed)
        alike = [trial.values for trial in history if trial.fits_alike]
        fitted = [
            _fitted(parameters, number, place=float(best[number]), sure=sure[number], alike=alike)
            for number in range(len(parameters))
        ]
        before, after = map(search.misfit, trials.evaluate([start, best]))
        notes = list(planned.first.notes)
        if refusals := list(trials.refusals.values()):
            notes.append(f"The scenario refused {counted(len(refusals), 'trial')}. {refusals[0]}")
        keys = {key: value for own in fitted for key, value in own.keys.items()}
        # The limits of an earlier calibration of this scenario no longer hold.
        request = planned.request.with_keys({**keys, "fitted": {}})
        validation = validate_fit(request, planned.observed, folder, planned.fitted_days)
        days = limits.days_of(folder / findings.RUN_FOLDER)
        record = limits.record_of(planned, days, fitted, history, validation=validation)
        found = findings.Calibration(
            parameters=fitted,
            misfit_before=round(before, 4),
            misfit=round(after, 4),
            seeds=own_seeds,
            trials=history,
            validation=validation,
            notes=notes,
            title=first.scenario.title or first.name,
            beyond_fit=beyond_fit(record, days, validation.start_date),
        )
        marks = {
            key: wording.mark(own, key, parameter.own[key])
            for own, parameter in zip(fitted, parameters, strict=True)
            for key in own.keys
        }
        files = list(dict.fromkeys(target.file for target in planned.targets))
        header = wording.header(files, planned.last_day)
        tables = limits.tables_of(first.scenario, record, fitted)
        write_fitted(planned.request, keys, marks, header, folder, tables=tables)
        write_findings(found, folder)
    for name in (_TRIALS, "logs"):
        shutil.rmtree(folder / name, ignore_errors=True)
    (folder / ".lock").unlink(missing_ok=True)
    return findings.CalibrationResult(folder, found)


def _claim(folder: Path, fingerprint: str) -> str:
    """Make a new folder, or take up that of the same fit, unfinished. Says which, in words."""
    mark, release = folder / _TRIALS / _FINGERPRINT, folder / _TRIALS / _RELEASE
    is_new = not mark.is_file() or (folder / findings.CALIBRATION_FILE).exists()
    this_release = repr([__version__, MODEL_VERSIONS, [key for key, _ in dotted_keys(Scenario)]])
    if is_new:
        claim_folder("calibration", folder, lambda _: mark.parent.mkdir())
    elif not release.is_file() or release.read_text() != this_release:
        # A trial is stored under its scenario's content, so those with other keys are never found.
        _log.info(f"Note: The trials in {folder} are of another Quayline, so the fit starts again.")
        is_new = True
    if is_new:
        release.write_text(this_release)
        mark.write_text(fingerprint)
        return "Fitting"
    if mark.read_text() != fingerprint:
        raise InputError(
            f"{folder} holds an unfinished calibration of another scenario, data or keys. "
            f"Give the same ones to resume it, or another {option_with('out')}."
        )
    return "Resuming the fit"


def _fit(
    trials: Trials, start: search.Vector, budget: search.Budget, seed: int
) -> tuple[search.Vector, list[certainty.Certainty], list[findings.Trial]]:
    """Return the best point, how sure each of its parameters is, and all the trials.

    A parameter with no effect goes back to the scenario's value, if that fits as well.
    """
    best = search.best_point(trials.evaluate, start, budget, seed)
    (rows,) = trials.evaluate([best])
    surroundings = certainty.Surroundings(trials.evaluate, best, trials.design.targets)
    sure = surroundings.certainties()
    plain = np.where([own.verdict == "no effect" for own in sure], start, best)
    fits_as_well = search.misfit(trials.evaluate([plain])[0]) <= search.misfit(rows)
    return plain if fits_as_well else best, sure, trials.history(surroundings)


def _fitted(
    every: list[Parameter],
    number: int,
    place: float,
    sure: certainty.Certainty,
    alike: list[list[float]],
) -> findings.FittedParameter:
    own, others = every[number], [values[number] for values in alike]
    value = own.at(place)
    return findings.FittedParameter(
        key=own.key,
        low=own.low,
        high=own.high,
        before=own.before,
        value=value,
        verdict=sure.verdict,
        ci95=(own.at(max(0, place - sure.below)), own.at(min(1, place + sure.above))),
        tied_to=None if sure.tied_to is None else every[sure.tied_to].key,
        keys=own.keys(value),
        alike=(min([value, *others]), max([value, *others])),
    )
