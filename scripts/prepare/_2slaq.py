"""The 2SLAQ luminous red galaxies (Cannon et al. 2006), for the two scripts that split them."""

import pandas as pd

MISSING = -666
# Below this redshift an object is a star, and has no galaxy redshift.
STELLAR_REDSHIFT = 0.01


def split_galaxies(path: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Three quarters of the rows, and every fourth row: ugriz and redshift."""
    table = pd.read_csv(path).rename(columns=lambda name: name.removeprefix("mag_"))
    table = table.mask(table == MISSING)
    table["redshift"] = table["redshift"].where(table["redshift"] >= STELLAR_REDSHIFT)
    trains = table.index % 4 == 0
    return table[~trains], table[trains]
