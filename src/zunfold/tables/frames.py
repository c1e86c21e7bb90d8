"""Result tables as data frames."""

from pathlib import Path

from pandas import DataFrame

from zunfold.tables.results import read_table


def read_frame(path: Path) -> DataFrame:
    """A table with its metadata in `attrs`, and with `z_lo, z_hi` whatever the coordinate."""
    columns, metadata = read_table(path)
    frame = DataFrame(columns).rename(columns={"distance_lo": "z_lo", "distance_hi": "z_hi"})
    frame.attrs = metadata
    return frame
