"""Settings of the correlations between observables."""

from zunfold.config.base import Section


class SizeRelation(Section):
    """log10(R / kpc) = intercept + slope (-0.4)(M - M_pivot), with Gaussian scatter."""

    M_pivot: float = -21
    """The absolute magnitude at which the intercept is given."""


class Relation(Section):
    """An observable that does not depend on distance, against luminosity or size."""

    observable: str
    """Its name in `columns.observables`."""
