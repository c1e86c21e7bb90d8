"""Settings of the correlations between observables."""

from typing import Literal

from zunfold.config.base import Bins, Positive, Section


class SizeRelation(Section):
    """log10(R / kpc) = intercept + slope (-0.4)(M - M_pivot), with Gaussian scatter."""

    M_pivot: float = -21
    """The absolute magnitude at which the intercept is given."""
    M_bins: Bins | None = None
    """Bins of the joint distribution; means at a given size span them. Default: from the data."""


class Relation(Section):
    """An observable that does not depend on distance, against luminosity or size."""

    observable: str
    """Its name in `columns.observables`."""
    against: Literal["luminosity", "size"] = "luminosity"
    """The line is in (-0.4)(M - M_pivot) for `luminosity`, and in log10(R / kpc) for `size`."""
    step: Positive = 0.02
    """The width of the cells that the observable is counted in: about a third of its scatter."""
    surface_brightness: bool = False
    """Take 10 log10(1 + z) + K(z) off an observable in mag/arcsec^2, at the true redshift."""
    M_pivot: float = -21
    """The absolute magnitude at which the intercept against luminosity is given."""
    M_bins: Bins | None = None
    """Bins of absolute magnitude; means with 1/Vmax weights span them. Default: from the data."""
    label: str | None = None
    """The observable's name on figures."""
