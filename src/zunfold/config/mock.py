"""Settings of a simulated survey: the simulator's own description of one."""

from zunfold.mocks.recipe import Mock

__all__ = ["Mock"]
