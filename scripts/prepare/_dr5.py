"""The SDSS DR5 quasars (Schneider et al. 2007), dereddened, for the two scripts that split them."""

import numpy as np
import pandas as pd
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM

# A_band / E(B - V), from Schlegel, Finkbeiner & Davis (1998).
EXTINCTION = {"u": 5.155, "g": 3.793, "r": 2.751, "i": 2.086, "z": 1.479}
I_LIMITS = (15.0, 19.1)
MATCH_ARCSEC = 1.0


def split_quasars(catalog_path: str, uniform_path: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The uniformly selected quasars within the i limits, and all the others."""
    catalog = pd.read_csv(catalog_path, sep=r"\s+", compression="gzip", dtype={"SDSS": str})
    observed = {band: catalog[f"{band}_mag"].where(lambda mag: mag > 0) for band in EXTINCTION}
    # The table has no extinction, but its absolute magnitude Mp includes it.
    redshift = catalog["z"].to_numpy()
    modulus = FlatLambdaCDM(H0=70, Om0=0.3).distmod(redshift).value
    extinction_i = observed["i"] - (catalog["Mp"] + modulus - 1.25 * np.log10(1 + redshift))
    quasars = pd.DataFrame({"name": catalog["SDSS"], "redshift": redshift})
    for band, coefficient in EXTINCTION.items():
        quasars[band] = observed[band] - extinction_i * coefficient / EXTINCTION["i"]
    in_sample = _listed_in(uniform_path, quasars["name"]) & quasars["i"].between(*I_LIMITS)
    return quasars[in_sample], quasars[~in_sample]


def _listed_in(path: str, names: pd.Series) -> np.ndarray:
    """Which of the names, each a position hhmmss.ss+ddmmss.s, the table of positions holds."""

    def sexagesimal(start: int, stop: int) -> np.ndarray:
        fields = (start, start + 2), (start + 2, start + 4), (start + 4, stop)
        whole, minutes, seconds = (names.str[a:b].astype(float).to_numpy() for a, b in fields)
        return whole + minutes / 60 + seconds / 3600

    sign = np.where(names.str[9] == "-", -1, 1)
    positions = SkyCoord(15 * sexagesimal(0, 9), sign * sexagesimal(10, 18), unit="deg")
    ra, dec = np.loadtxt(path, usecols=(0, 1), unpack=True)
    nearest, separation, _ = SkyCoord(ra, dec, unit="deg").match_to_catalog_sky(positions)
    if separation.arcsec.max() > MATCH_ARCSEC:
        raise SystemExit(f"{path} lists positions that are not in the DR5 quasar catalog.")
    return np.isin(np.arange(len(names)), nearest)
