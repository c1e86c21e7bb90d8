"""What a stage is given. A stage is a module of this package with `def run(job: Job) -> None`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from zunfold.config.sample import Cosmology, Sample


@dataclass(frozen=True)
class InputFile:
    """One of the user's files: the setting that names it, its name there, and its checksum."""

    role: str
    name: str
    sha256: str


@dataclass(frozen=True)
class Job:
    """One run of a stage on one sample.

    `seed`, `cosmology` and the attributes of `sample` exist only where the stage's row in
    `zunfold.pipeline.stages` lists them, so a stage cannot use a setting that would not rerun it.
    """

    name: str
    seed: int
    cosmology: Cosmology
    sample: Sample
    inputs: Mapping[str, list[Path]]
    output: Path
    """An empty folder. The stage writes here and nowhere else."""
    facts: dict[str, Any] = field(default_factory=dict)
    """JSON values that the stage hands on, for summary.json."""
    task: Mapping[str, Any] = field(default_factory=dict)
    """What sets this job apart, where a stage has several for one sample."""
    earlier_facts: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    """The facts of all the jobs that led to this one, by stage. Those of `merge` (one job) are
    `rows_read`, `rows_used`, `rows_dropped` ({reason: rows}) and `spectra_used`."""
    earlier_warnings: Sequence[str] = ()
    """Their warnings, each once, in the order of the stages."""
    input_files: Sequence[InputFile] = ()
    """The user's files that they, or this job, read."""

    def input(self, role: str) -> Path | None:
        """The one file or folder in this role, or None if the sample has none."""
        paths = self.inputs.get(role, [])
        if len(paths) > 1:
            raise ValueError(f"The role {role} has {len(paths)} files: use `inputs`.")
        return paths[0] if paths else None
