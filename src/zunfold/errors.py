"""The error and the warning that zunfold raises on purpose."""

import warnings


class InputError(ValueError):
    """A fault in the user's files or settings. The message gives the cause and the remedy."""


class TrustWarning(UserWarning):
    """A reason to doubt a result. The pipeline copies these to summary.json and the report."""


def warn(message: str) -> None:
    warnings.warn(message, TrustWarning, stacklevel=3)
