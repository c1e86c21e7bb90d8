"""The part of the config that a stage may read."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from zunfold.config.sample import Config


class Settings:
    """Stands in for a section of the config, with only some of its attributes."""

    def __init__(self, **values: Any) -> None:
        vars(self).update(values)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"`{name}` is not among this stage's settings in pipeline/stages.py")


def visible_settings(config: Config, name: str, paths: Sequence[str]) -> dict[str, Any]:
    """The `seed`, `cosmology` and `sample` of a job, as far as it may see them."""
    shared = {key: getattr(config, key) for key in ("seed", "cosmology") if key in paths}
    own = ["coordinate", *(path for path in paths if path not in shared)]
    return shared | {"sample": restricted(config.samples[name], own)}


def restricted(value: Any, paths: Iterable[str]) -> Any:
    """`value` with only what the dotted paths reach. A path that ends in a dot keeps nothing."""
    paths = list(paths)
    if value is None or "*" in paths:
        return value
    rests: dict[str, list[str]] = {}
    for path in filter(None, paths):
        head, dot, rest = path.partition(".")
        rests.setdefault(head, []).append(rest if dot else "*")
    if isinstance(value, dict):
        return {key: restricted(part, rests["*"]) for key, part in value.items()}
    return Settings(**{key: restricted(getattr(value, key), rest) for key, rest in rests.items()})


def canonical(value: Any) -> str:
    """JSON that is the same for equal settings, however they were written."""
    # Read back, 70 and 70.0 are one number: defaults are not converted as the user's values are.
    return json.dumps(
        json.loads(json.dumps(value, default=vars), parse_int=_number), sort_keys=True
    )


def _number(digits: str) -> float:
    return float(digits) if len(digits) < 16 else int(digits)
