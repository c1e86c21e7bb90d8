"""The Hipparcos catalog (ESA 1997), for the scripts that make the dwarfs and their completeness."""

import pandas as pd

FAINT_LIMIT = 7.3
LEAST_PARALLAX_MAS = 5


def read_bright_stars(path: str) -> pd.DataFrame:
    """HIP, V, B_V, parallax (mas) and spectral_type, down to the limit of completeness."""
    # The two lines after the names hold units and dashes.
    text = pd.read_csv(path, sep=";", comment="#", dtype=str).iloc[2:]
    names = {"HIP": "HIP", "Vmag": "V", "B-V": "B_V", "Plx": "parallax"}
    stars = text[list(names)].rename(columns=names).apply(pd.to_numeric, errors="coerce")
    stars["spectral_type"] = text["SpType"].fillna("").str.strip()
    return stars[stars["V"] < FAINT_LIMIT]
