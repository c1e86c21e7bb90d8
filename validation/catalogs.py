"""Real catalogs in which every object has a spectrum, and four ways to keep some of those."""

import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.stats import rankdata

from zunfold.counts import count
from zunfold.geometry import flat_cosmology
from zunfold.spectra import calibrators
from zunfold.survey import Completeness, Survey, TabulatedK

SELECTIONS = ("random", "redshift", "magnitude", "colour")
QUASAR_SLICES = np.array([0.3, 0.68, 1.06, 1.44, 1.82, 2.2, 2.6, 3.0])
QUASAR_M_EDGES = np.linspace(-30.6, -22.5, 28)
_SCRIPTS = Path(__file__).parents[1] / "scripts" / "prepare"


@dataclass(frozen=True)
class Catalog:
    z: np.ndarray
    z_phot: np.ndarray
    mag: np.ndarray
    colour: np.ndarray
    features: np.ndarray
    edges: np.ndarray

    @cached_property
    def counts(self):
        return count(self.z_phot, self.mag)

    def chance(self, selection):
        """Of keeping a spectrum: 0.22 for all, or falling from 0.40 to 0.04 by rank."""
        ranked = {"redshift": self.z, "magnitude": self.mag, "colour": self.colour}.get(selection)
        if ranked is None:
            return np.full(len(self.z), 0.22)
        return 0.40 - 0.36 * rankdata(ranked) / len(ranked)

    def kept(self, selection, rng):
        return rng.random(len(self.z)) < self.chance(selection)

    def spectra(self, kept):
        return calibrators(self.z[kept], self.z_phot[kept], self.mag[kept])


def find(name):
    if not os.environ.get("ZUNFOLD_DATA"):
        raise SystemExit("Set ZUNFOLD_DATA to a folder with the files that examples/ lists.")
    for path in Path(os.environ["ZUNFOLD_DATA"]).rglob(name):
        return path
    raise SystemExit(f"There is no {name} under ZUNFOLD_DATA. examples/ gives its address.")


@cache
def prepared(script, *names):
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "table.parquet"
        command = [sys.executable, _SCRIPTS / f"{script}.py", output, *map(find, names)]
        subprocess.run(command, check=True)
        return pd.read_parquet(output)


def _with_photo_z(sample, training, features, mag, edges):
    """The median redshift of the 15 nearest in the training set; the first feature is `colour`."""
    sample, training = (table[table["redshift"] > 0] for table in (sample, training))
    own, known = (np.transpose([t.eval(f) for f in features]) for t in (sample, training))
    usable, trains = (np.isfinite(each).all(axis=1) for each in (own, known))
    own, sample = own[usable], sample[usable]
    nearest = KDTree(known[trains]).query(own, 15)[1]
    z_phot = np.median(training["redshift"].to_numpy()[trains][nearest], axis=1)
    z, mags = sample["redshift"].to_numpy(), sample[mag].to_numpy()
    return Catalog(z, z_phot, mags, own[:, 0], own, edges)


@cache
def quasars():
    files = "SDSS_QSO.tab.gz", "DR5QSO_uni_data.dat"
    tables = prepared("dr5_quasars", *files), prepared("dr5_training", *files)
    features = ["u - g", "g - r", "r - i", "i - z"]
    return _with_photo_z(*tables, features, "i", np.linspace(0, 5.5, 56))


@cache
def lrgs():
    tables = (prepared(name, "2slaq_small.csv") for name in ("2slaq_lrgs", "2slaq_training"))
    features = ["g - r", "r - i", "i - z", "0.2 * i"]
    return _with_photo_z(*tables, features, "i", np.linspace(0, 1, 51))


def quasar_survey(area_deg2):
    k = prepared("richards06_k_correction", "richards06_kcorr.dat")
    grid = prepared("richards06_completeness", "richards06_selfunc.dat")
    grid = grid.pivot(index="mag", columns="z", values="completeness")
    seen = Completeness(grid.index.to_numpy(), grid.columns.to_numpy(), grid.to_numpy())
    k_correction = TabulatedK(k["z"].to_numpy(), k["k"].to_numpy())
    return Survey(flat_cosmology(), area_deg2, (15.0, 19.1), k_correction, seen)


def published_bins():
    """The filled bins of Richards et al. (2006) below z = 3 with over 20 quasars, NaN elsewhere."""
    table = prepared("richards06_published", "richards06_qlf.dat")
    table = table.query("filled and z_hi <= 3 and quasars > 20")
    phi = np.full((len(QUASAR_SLICES) - 1, len(QUASAR_M_EDGES) - 1), np.nan)
    rows = np.searchsorted(QUASAR_SLICES, (table["z_lo"] + table["z_hi"]) / 2) - 1
    phi[rows, np.searchsorted(QUASAR_M_EDGES, table["M"]) - 1] = table["phi"]
    return phi
