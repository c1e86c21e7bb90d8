"""6dFGS early types (Campbell et al. 2014) with Fundamental Plane distances.

Columns: name, J (corrected for extinction), redshift, redshift_distance and plane_distance; both
are luminosity distances in Mpc for H0 = 70 and Om0 = 0.3. Every fourth galaxy fits the plane and
is left out, so the table stands for three quarters of the survey's area.
Usage: 6dfgs_early_types.py OUTPUT.parquet campbell_table8.ascii
"""

import sys

import numpy as np
import pandas as pd
from astropy.cosmology import FlatLambdaCDM

LIGHT_KMS = 299_792.458
SUN_J = 3.67
LITTLE_H = 0.7
COSMOLOGY = FlatLambdaCDM(H0=100 * LITTLE_H, Om0=0.3)
ARCSEC_PER_RADIAN = 648_000 / np.pi
# Surface brightness in mag / arcsec^2 of one solar luminosity per pc^2, less the Sun's magnitude.
PER_SQUARE_PARSEC = 21.572


def log_kpc_per_arcsec(redshift: np.ndarray) -> np.ndarray:
    kpc = COSMOLOGY.angular_diameter_distance(redshift).to_value("kpc")
    return np.log10(kpc / ARCSEC_PER_RADIAN)


def fit_plane(terms: np.ndarray, log_radius: np.ndarray, M: np.ndarray) -> np.ndarray:
    """Least squares for log R, held to residuals that have mean zero and no trend with M.

    A plain fit underestimates the radii of luminous galaxies, and so, in a flux-limited survey,
    the largest distances. Without that trend the error depends on neither distance nor flux.
    """
    conditions = np.column_stack([np.ones_like(M), M - M.mean()])
    coupling = conditions.T @ terms
    system = np.block([[terms.T @ terms, coupling.T], [coupling, np.zeros((2, 2))]])
    solution = np.linalg.solve(system, np.append(terms.T @ log_radius, conditions.T @ log_radius))
    return solution[: terms.shape[1]]


output, source = sys.argv[1:]
table = pd.read_csv(source, sep=r"\s+").query("pvcodeJ == 1")
redshift = np.where(table["zgroup"] > 0, table["zgroup"], table["cz"]) / LIGHT_KMS
log_radius = table["logRe_J"].to_numpy() - np.log10(LITTLE_H)
log_sigma, log_brightness = table["logsigma"].to_numpy(), table["logIe_J"].to_numpy()

# The table's radii and surface brightnesses both used the redshift. Undo that.
log_arcsec = log_radius - log_kpc_per_arcsec(redshift)
log_dimmed = log_brightness - 4 * np.log10(1 + redshift)
J = SUN_J + PER_SQUARE_PARSEC - 2.5 * (log_dimmed + np.log10(2 * np.pi) + 2 * log_arcsec)

fits = np.arange(len(table)) % 4 == 0
terms = np.column_stack([log_sigma, log_brightness, np.ones(len(table))])
M = J - COSMOLOGY.distmod(redshift).value
a, b, c = fit_plane(terms[fits], log_radius[fits], M[fits])

# The distance at which a galaxy lies on the plane, with the dimming of that same distance.
trial = np.geomspace(1e-4, 1, 4000)
reach = log_kpc_per_arcsec(trial) - 4 * b * np.log10(1 + trial)
plane_redshift = np.interp(a * log_sigma + b * log_dimmed + c - log_arcsec, reach, trial)

galaxies = {
    "name": table["6dFGSid"],
    "J": J,
    "redshift": redshift,
    "redshift_distance": COSMOLOGY.luminosity_distance(redshift).value,
    "plane_distance": COSMOLOGY.luminosity_distance(plane_redshift).value,
}
pd.DataFrame(galaxies)[~fits].to_parquet(output, index=False)
print(f"log10(R / kpc) = {a:.3f} log10(sigma) {b:+.3f} log10(I) {c:+.3f}")
