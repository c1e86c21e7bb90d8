"""The likelihood of Sheth (2007), object by object, for gamma errors. It uses none of zunfold.

    p(m | z_e) = int dV phi(m - DM) p(z_e | z)  /  int dV S(z) p(z_e | z)

S(z) is the integral of phi between the magnitude limits. What does not depend on the parameters is
computed once, and the rest in blocks that fit in the processor's cache.
"""

import numpy as np
from astropy.cosmology import FlatLambdaCDM
from scipy.optimize import minimize

# No more nodes than it needs: 128 move no parameter by a hundredth of its error.
NODES, BLOCK = 32, 2000
PER_MAG = 0.4 * np.log(10)


def schechter(M, M_star, alpha):
    """Per magnitude, for phi_star = 1."""
    log_l = PER_MAG * (M_star - M)
    return PER_MAG * np.exp((alpha + 1) * log_l - np.exp(log_l))


def fit_schechter(z_phot, mag, mag_limits, area_deg2, z_max, shape, H0, Om0):
    """phi_star, M_star and alpha, with their errors."""
    cosmology = FlatLambdaCDM(H0=float(H0), Om0=float(Om0))
    table = np.geomspace(z_phot.min(), z_phot.max(), 4096)
    estimated = np.interp(z_phot, table, cosmology.luminosity_distance(table).value)

    z = np.geomspace(z_max / 2000, z_max, NODES)
    distance, modulus = cosmology.luminosity_distance(z).value, cosmology.distmod(z).value
    volume = cosmology.differential_comoving_volume(z).value * z * np.log(z[1] / z[0])
    volume *= area_deg2 * (np.pi / 180) ** 2

    blocks = []
    for start in range(0, len(mag), BLOCK):
        ratio = estimated[start : start + BLOCK, None] / distance
        weights = volume * np.exp(shape * (np.log(ratio) - ratio))
        blocks.append((mag[start : start + BLOCK, None] - modulus, weights))
    points, point_weights = np.polynomial.legendre.leggauss(40)
    half = (mag_limits[1] - mag_limits[0]) / 2
    visible = mag_limits[0] + half * (1 + points[:, None]) - modulus

    def selection(parameters):
        return half * point_weights @ schechter(visible, *parameters)

    def cost(parameters):
        seen, total = selection(parameters), 0.0
        for M, weights in blocks:
            density = np.einsum("ij,ij->i", weights, schechter(M, *parameters))
            total -= np.log(density / (weights @ seen)).sum()
        return total / len(mag)

    def log_phi_star(parameters):
        return np.log(len(mag) / (volume @ selection(parameters)))

    bounds = [(-23, -18), (-2, 0)]
    fit = minimize(cost, [-20, -1], method="L-BFGS-B", bounds=bounds, tol=1e-9)
    if not fit.success:
        raise RuntimeError(f"The direct fit failed: {fit.message}")
    best, step = fit.x, 1e-3

    def bend(direction):
        ends = cost(best + step * direction) + cost(best - step * direction)
        return len(mag) * (ends - 2 * fit.fun) / step**2

    first, second, both = map(bend, np.array([[1, 0], [0, 1], [1, 1]]))
    cross = (both - first - second) / 2
    covariance = np.linalg.inv([[first, cross], [cross, second]])
    centre = log_phi_star(best)
    slopes = np.array([log_phi_star(best + shift) - centre for shift in step * np.eye(2)]) / step
    relative = np.sqrt(1 / len(mag) + slopes @ covariance @ slopes)
    return {
        "value": [np.exp(centre), *best],
        "error": [np.exp(centre) * relative, *np.sqrt(np.diag(covariance))],
        "evaluations": fit.nfev + 6,
    }
