"""Settings of the estimators."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from zunfold.config.base import Bins, Interval, Positive, Section, Source


class SpectraErrors(Section):
    """Errors calibrated on the objects with spectra."""

    model: Literal["spectra"] = "spectra"
    selected_on: Literal["redshift", "colour"] = "redshift"
    """What the choice of spectra may depend on, besides magnitude: true redshift, or colours."""


class GaussianErrors(Section):
    """z_phot = z + Gaussian noise."""

    model: Literal["gaussian"]
    sigma: Positive | None = None
    """The rms. Omit it when `columns.error` gives one for each object."""
    times_one_plus_z: bool = False
    """Whether the rms is sigma (1 + z)."""


class GammaErrors(Section):
    """Estimated over true luminosity distance is gamma distributed, with mean 1."""

    model: Literal["gamma"]
    shape: Positive | None = None
    """One over the variance. Omit it when `columns.error` gives each object's fractional rms."""


class LognormalErrors(Section):
    """The distance modulus has Gaussian noise."""

    model: Literal["lognormal"]
    sigma_mag: Positive | None = None
    """The rms in magnitudes. Omit it when `columns.error` gives one for each object."""


class VelocityErrors(Section):
    """The redshift is itself the noisy distance, through a Gaussian peculiar velocity."""

    model: Literal["velocity"]
    sigma_kms: Positive | None = None
    """The rms in km/s. Omit it when `columns.error` gives one for each object."""


class ExactErrors(Section):
    """`z_phot` is the true redshift: the classical estimators."""

    model: Literal["exact"]


def _spectra_by_default(value: object) -> object:
    return {"model": "spectra"} | value if isinstance(value, dict) else value


Errors = Annotated[
    SpectraErrors | GaussianErrors | GammaErrors | LognormalErrors | VelocityErrors | ExactErrors,
    Field(discriminator="model"),
    BeforeValidator(_spectra_by_default),
]
Iterations = Annotated[list[Annotated[int, Field(ge=1, le=10_000)]], Field(max_length=12)]


class Euclidean(Section):
    """Flat space in parsecs, for stars."""

    model: Literal["euclidean"]
    scale_height_pc: Positive | None = None
    """The scale height of an exponential disc. Omit it for uniform density."""
    latitudes_deg: Interval = (0, 90)
    """The range of absolute Galactic latitude that the survey covers evenly."""

    @model_validator(mode="after")
    def _on_the_sky(self) -> Self:
        if self.latitudes_deg[0] < 0 or self.latitudes_deg[1] > 90:
            raise ValueError("latitudes_deg are absolute latitudes, from 0 to 90")
        return self


class Dndz(Section):
    """Additions to the distribution of true redshifts or distances."""

    show_iterations: Iterations = []
    """Lucy iterations to store and draw, beside the one at which the stopping rule ends."""
    small_errors: bool = False
    """Add the methods `curvature` and `c_weights`, which hold for small, unbiased errors."""
    tomography: Bins | None = None
    """Edges in z_phot (or noisy distance) of bins whose true distributions are wanted."""


class LuminosityFunction(Section):
    """The luminosity function, binned and fitted."""

    M_bins: Bins | None = None
    """Bins of absolute magnitude. Default: from the data."""
    z_slices: Bins | None = None
    """Edges of slices in true redshift. Default: one slice, all of `z_bins`."""
    distance_slices: Bins | None = None
    """`z_slices` for a sample with distances, in Mpc, or in pc for stars."""
    model: Literal["schechter", "gaussian", "double_power_law", "none"] = "schechter"
    """The formula to fit."""
    evolution: Literal["none", "linear"] = "none"
    """`linear` fits M_star(z) = M_star - Q z and phi_star(z) = phi_star 10^(0.4 P z)."""
    density: Literal["uniform", "free"] = "uniform"
    """`free` fits the radial density too, so that large-scale structure cannot bias the fit."""
    basis: Literal["tophat", "gaussian", "polynomial"] = "polynomial"
    """The basis functions of the `stepwise` likelihood."""
    show_iterations: Iterations = []
    """Iterations of the generalised 1/Vmax to store and draw."""
    small_errors: bool = False
    """Add the method `c_weights`, which holds for small, unbiased errors."""
    compare_without_volume: bool = False
    """Add the fit `no_volume`, whose likelihood lacks dV/dz. It is biased: never quote it."""
    published: Source | None = None
    """A function to draw over ours: a table with columns z_lo, z_hi, M, phi, phi_err."""
    published_label: str = "published"
    """Its name in the figure."""
