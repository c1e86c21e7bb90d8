"""Refusals of settings that describe no mock."""

from dataclasses import fields
from typing import Any

from zunfold.errors import InputError


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def check_positive(settings: Any, *names: str) -> None:
    for name in names:
        value = getattr(settings, name)
        require(value is None or value > 0, f"{name} must be positive")


def check_parameters(settings: Any, needed: set[str]) -> None:
    """Of the settings that default to None, the model's own must be given, and no others."""
    for name in (each.name for each in fields(settings) if each.default is None):
        given = getattr(settings, name) is not None
        verb = "has no" if given else "needs"
        require(given == (name in needed), f"the model {settings.model} {verb} {name}")
