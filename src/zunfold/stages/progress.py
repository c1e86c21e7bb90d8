"""Progress of long reads."""

import sys

from tqdm import tqdm


def progress(label: str, rows: int | None) -> tqdm:
    """A bar that appears only if the work takes a while, and spares a log file."""
    seconds = 0.5 if sys.stderr.isatty() else 10
    return tqdm(desc=label, total=rows, unit=" rows", unit_scale=True, delay=3, mininterval=seconds)
