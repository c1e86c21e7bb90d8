"""A planned job, and the folder that it leaves.

A job's folder is named by a hash of everything that its output depends on, and appears only when
it is complete. So a job is up to date exactly when its folder exists.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from zunfold.pipeline.files import read_json

WORK = ".work"  # in the folder of results
PLAN = "plan.json"  # in the work folder
TIMES = "times.tsv"  # in the work folder
RECORD = ".record.json"  # in a job's folder
MANIFEST = ".published.json"  # in a sample's folder of results
FAULT_MARK = "Error: "  # in a job's log
EVERY_FILE = "*"


@dataclass(frozen=True)
class Ref:
    """An input: what is at `path` within the folder of the job `maker`, or else a user's file."""

    path: str
    maker: str | None = None
    name: str | None = None  # as the config gives it
    sha256: str | None = None
    stamp: list[int] | None = None


@dataclass(frozen=True)
class Task:
    folder: str  # <sample>/<stage>/<hash>, within the work folder
    sample: str
    stage: str
    settings: list[str]
    inputs: dict[str, list[Ref]]
    details: dict[str, Any] = field(default_factory=dict)
    files: list[tuple[str, str, str]] = field(default_factory=list)  # role, name, sha256

    @property
    def label(self) -> str:
        return f"{self.sample} ({self.stage})" if self.sample else self.stage

    @property
    def makers(self) -> list[str]:
        """The folders of the jobs whose output this one reads."""
        refs = (ref for refs in self.inputs.values() for ref in refs)
        return list(dict.fromkeys(ref.maker for ref in refs if ref.maker))


def tasks_from_json(stored: Iterable[Mapping[str, Any]]) -> dict[str, Task]:
    tasks = {}
    for fields in stored:
        inputs = {role: [Ref(**ref) for ref in refs] for role, refs in fields["inputs"].items()}
        tasks[fields["folder"]] = Task(**{**fields, "inputs": inputs})
    return tasks


def files_in(folder: Path) -> list[Path]:
    """What a stage wrote, without the pipeline's own hidden files."""
    return sorted(p for p in folder.rglob("*") if p.is_file() and not p.name.startswith("."))


def inventory(folder: Path) -> dict[str, int]:
    return {str(path.relative_to(folder)): path.stat().st_size for path in files_in(folder)}


def is_intact(folder: Path) -> bool:
    return read_json(folder / RECORD).get("files") == inventory(folder)


def size_and_time(path: Path) -> list[int]:
    return [path.stat().st_size, path.stat().st_mtime_ns] if path.is_file() else []


def is_published(publish: Task) -> bool:
    """Whether the sample's folder of results holds what this job puts there, unaltered."""
    destination = Path(publish.details["destination"])
    manifest = read_json(destination / MANIFEST)
    return manifest.get("edition") == publish.details["edition"] and all(
        size_and_time(destination / name) == known for name, known in manifest["files"].items()
    )
