"""Adding counts in bounded memory."""

from collections.abc import Iterable
from dataclasses import replace

from zunfold.counts import Counts, add_counts
from zunfold.errors import InputError

MOST_CELLS = 2_000_000


class Tally:
    """A sum of counts, whose cells of z are joined in pairs while there are too many.

    A part never has more cells than the whole, so the sum does not depend on the sharding.
    """

    def __init__(self) -> None:
        self._held: list[Counts] = []

    def add(self, counts: Counts) -> None:
        self._held.append(counts)
        if sum(len(part.weight) for part in self._held[1:]) > MOST_CELLS // 2:
            self._held = [_sum(self._held)]

    def total(self) -> Counts | None:
        return _sum(self._held) if self._held else None


def add_up(shards: Iterable[Counts]) -> Counts:
    """The sum of one or more counts."""
    tally = Tally()
    for shard in shards:
        tally.add(shard)
    total = tally.total()
    assert total is not None
    return total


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
