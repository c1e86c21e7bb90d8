"""The public Python interface. Every other module may change between releases."""

from zunfold.arrays import total_variation
from zunfold.counts import count
from zunfold.errors import InputError, TrustWarning
from zunfold.estimators.binned import binned_lf
from zunfold.estimators.calibration import calibrate
from zunfold.estimators.classical import classical_vmax
from zunfold.estimators.coverage import check_spectra
from zunfold.estimators.deconvolution import lucy_dndz
from zunfold.estimators.dndz import weighted_dndz
from zunfold.estimators.lucy import lucy_step
from zunfold.estimators.parametric import fit_lf
from zunfold.geometry import euclidean, expanding, flat_cosmology
from zunfold.kernel import exact, gamma, gaussian, lognormal, velocity
from zunfold.luminosity import phi
from zunfold.spectra import calibrators
from zunfold.survey import Survey

__all__ = [
    "InputError",
    "Survey",
    "TrustWarning",
    "binned_lf",
    "calibrate",
    "calibrators",
    "check_spectra",
    "classical_vmax",
    "count",
    "euclidean",
    "exact",
    "expanding",
    "fit_lf",
    "flat_cosmology",
    "gamma",
    "gaussian",
    "lognormal",
    "lucy_dndz",
    "lucy_step",
    "phi",
    "total_variation",
    "velocity",
    "weighted_dndz",
]
