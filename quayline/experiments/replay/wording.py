"""A replay in words and rows."""

from quayline.experiments.replay.differences import Value
from quayline.experiments.replay.runner import ReplayResult
from quayline.results.formatting import clock, counted

_MOST_ROWS = 12


def _text(value: Value) -> str:
    return "-" if value is None else value if isinstance(value, str) else f"{value:,.6g}"


def finding(result: ReplayResult) -> str:
    turns = counted(result.turns, "turn")
    who = f"{result.role} with {result.replayed}"
    if result.first_time_s is None:
        return f"{who}: all {turns} match the run." * (not result.failure)
    text = f"{who} differs from the run with {result.recorded} in {result.differing:,} of {turns}, "
    text += f"first at {clock(result.first_time_s, seconds=True)}."
    if not result.is_swapped and not result.notes:
        text += " The same strategy should repeat itself; `quayline check` tells why it does not."
    return text


def first_rows(result: ReplayResult) -> list[list[str]]:
    largest = sorted(result.first, key=lambda gap: -abs(gap.size or 0))
    rows = [["First difference", "", "Recorded", "Replayed", "Difference"]]
    for gap in largest[:_MOST_ROWS]:
        size = "" if gap.size is None else f"{gap.size:+,.6g}"
        rows.append([gap.field, gap.item, _text(gap.recorded), _text(gap.replayed), size])
    more = len(largest) - _MOST_ROWS
    return rows + [[f"and {more:,} more", "", "", "", ""]] * (more > 0)


def field_rows(result: ReplayResult) -> list[list[str]]:
    rows = [["Over the whole replay", "Values that differ", "On one side only", "Mean", "Largest"]]
    for name, f in result.fields.items():
        sizes = (f"{size:,.4g}" * bool(f.numbers) for size in (f.mean_size, f.largest_size))
        rows.append([name, f"{f.values:,}", f"{f.one_sided:,}", *sizes])
    return rows


def caveat(result: ReplayResult) -> str:
    if result.failure:
        return (
            f"The replay ends at {clock(result.failure.time_s, seconds=True)}, where what was "
            f"recorded no longer fits what {result.role} did: {result.failure.cause}"
        )
    return "It still got the recorded messages. For the effect, use compare, or resume --at-h."
