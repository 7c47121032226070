"""The alerts and the checks in the report of a batch of runs."""

from collections.abc import Mapping

from quayline.report.section import Listing, PageSection
from quayline.results.formatting import amount
from quayline.results.result import RunResult
from quayline.results.summary import imbalance


def batch_alerts(what: str, status: str, failures: list[str]) -> list[str]:
    ended = f"This {what} {'failed' if failures else 'was interrupted'}."
    alerts = [f"{ended} Only the seeds that every variant finished count.", *failures]
    return alerts * (status != "complete")


def batch_checks(results: Mapping[str, list[RunResult]], note: str) -> PageSection:
    header = ["Variant", "Teleports", "Collisions", "Field rules stepped in"]
    rows, balanced = [], True
    for name, runs in results.items():
        health = [run.summary.health for run in runs]
        overruled = sum(
            count for own in health for key, count in own.items() if key.startswith("rule_")
        )
        counts = (sum(own[key] for own in health) for key in ("teleports", "collisions"))
        rows.append([name, *map(amount, (*counts, overruled))])
        balanced &= not any(
            imbalance(ledger) for run in runs for ledger in run.summary.ledger.values()
        )
    finding = "Every run's ledgers balance." if balanced else "Some ledgers DO NOT BALANCE."
    for name, runs in results.items():
        if dropped := sum(run.summary.health.get("dropped_vehicles", 0) for run in runs):
            finding += f" With {name}, SUMO dropped {dropped:,} vehicles, which are charged."
    return PageSection(
        "checks",
        "Checks",
        finding,
        note,
        listings=[Listing("Totals over all seeds", header, rows)],
    )
