"""Adding counts in bounded memory."""

from collections.abc import Iterable
from dataclasses import replace

from zunfold.counts import Counts, add_counts
from zunfold.errors import InputError

MOST_CELLS = 2_000_000


def tally(shards: Iterable[Counts]) -> Counts:
    """The sum of one or more counts, with cells of z joined in pairs while there are too many.

    A part never has more cells than the whole, so the result does not depend on the sharding.
    """
    held: list[Counts] = []
    for shard in shards:
        held.append(shard)
        if sum(len(part.weight) for part in held[1:]) > MOST_CELLS // 2:
            held = [_sum(held)]
    return _sum(held)


def _sum(parts: list[Counts]) -> Counts:
    if "z" not in parts[0].steps:
        total = add_counts(parts)
        if len(total.weight) > 2 * MOST_CELLS:
            raise InputError(
                f"A correlation fills more than {2 * MOST_CELLS:,} cells. Give it a larger "
                "`step`, or cut wild values of its columns."
            )
        return total
    step = max(part.steps["z"] for part in parts)
    total = add_counts(_widened(part, step) for part in parts)
    while len(total.weight) > MOST_CELLS:
        if total.steps["z"] >= 16:
            raise InputError(
                f"The catalog fills more than {MOST_CELLS:,} cells of {', '.join(total.steps)}. "
                "Make each type a sample of its own, or cut wild values of these columns."
            )
        total = add_counts([_widened(total, 2 * total.steps["z"])])
    return total


def _widened(counts: Counts, step: float) -> Counts:
    if step == counts.steps["z"]:
        return counts
    z = counts.cells["z"] // int(step / counts.steps["z"])
    return replace(counts, cells={**counts.cells, "z": z}, steps={**counts.steps, "z": step})
