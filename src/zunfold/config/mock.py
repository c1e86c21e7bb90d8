"""Settings of a simulated survey."""

from zunfold.config.base import Section


class Mock(Section):
    """A simulated flux-limited survey."""
