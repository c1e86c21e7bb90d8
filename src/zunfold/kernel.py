"""p(z_e | z, m): the chance of each estimated redshift or distance, given the true one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import gammainc, ndtr

from zunfold.arrays import Floats, subdivide
from zunfold.geometry import Geometry

SPEED_OF_LIGHT_KMS = 299_792.458


class Kernel(Protocol):
    def matrix(self, observed_edges: Floats, true_edges: Floats, mag: Floats) -> Floats:
        """The chance that an object of magnitude a in true bin j is observed in bin i, as [a, i, j].

        The first axis has length one if magnitude does not matter. Columns sum to less than one
        where objects scatter out of `observed_edges`, whose ends may be infinite.
        """
        ...


@dataclass(frozen=True)
class Formula:
    """A kernel given by its cumulative distribution, cdf(z_e, z)."""

    cdf: Callable[[Floats, Floats], Floats]

    def matrix(self, observed_edges: Floats, true_edges: Floats, mag: Floats) -> Floats:
        below = self.cdf(observed_edges[:, None, None], subdivide(true_edges, 8)).mean(axis=-1)
        return np.maximum(np.diff(below, axis=0), 0)[None]


def exact() -> Formula:
    """No error at all."""
    return Formula(lambda estimate, z: (z < estimate).astype(float))


def gaussian(sigma: float, *, times_one_plus_z: bool = False) -> Formula:
    """z_e = z + Gaussian noise, of rms sigma or sigma (1 + z)."""
    return Formula(lambda estimate, z: ndtr((estimate - z) / (sigma * (1 + z * times_one_plus_z))))


def velocity(sigma_kms: float) -> Formula:
    """A Gaussian peculiar velocity v, with 1 + z_e = (1 + z)(1 + v / c)."""
    return gaussian(sigma_kms / SPEED_OF_LIGHT_KMS, times_one_plus_z=True)


def gamma(shape: float, geometry: Geometry) -> Formula:
    """Estimated over true luminosity distance is gamma distributed: mean 1, variance 1 / shape."""
    return _in_modulus(lambda offset: gammainc(shape, shape * 10 ** (offset / 5)), geometry)


def lognormal(sigma_mag: float, geometry: Geometry) -> Formula:
    """The distance modulus has Gaussian noise."""
    return _in_modulus(lambda offset: ndtr(offset / sigma_mag), geometry)


def _in_modulus(cdf: Callable[[Floats], Floats], geometry: Geometry) -> Formula:
    return Formula(lambda estimate, z: cdf(geometry.modulus(estimate) - geometry.modulus(z)))
