"""The work folder of a run: its lock, its plan, and the folders of its jobs."""

import fcntl
import hashlib
import os
import re
import shutil
import sys
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from zunfold.config.loading import parse, read_settings
from zunfold.errors import InputError
from zunfold.pipeline.files import Checksums, read_json, write_json
from zunfold.pipeline.plan import plan
from zunfold.pipeline.tasks import PLAN, WORK, Task, is_intact, is_published, tasks_from_json

_CHECKSUMS = "checksums.json"
_INHERITED = "ZUNFOLD_PLANNED_WORK"


@dataclass(frozen=True)
class Workspace:
    work: Path
    tasks: dict[str, Task]

    @classmethod
    def open(cls, configs: Sequence[Path], overrides: Mapping[str, Any] | None = None) -> Self:
        """Check the config and plan its jobs. The folder is this process's until it ends."""
        settings = read_settings(configs, overrides)
        config, folder = parse(settings), configs[0].absolute().parent
        results = (folder / os.path.expanduser(config.results)).resolve()  # noqa: PTH111
        work = results / WORK
        checksums = Checksums(read_json(work / _CHECKSUMS))
        try:
            tasks = plan(config, folder, results, checksums)
        except InputError as error:
            raise InputError(f"{configs[0]}: {error}") from None
        workspace = cls(work, tasks)
        try:
            work.mkdir(parents=True, exist_ok=True)
            _lock(work)
            workspace._discard_unsound()
            write_json(work / _CHECKSUMS, checksums.settled())
            write_json(work / PLAN, {"settings": settings, "tasks": list(tasks.values())})
        except OSError as error:
            raise InputError(
                f"cannot write to {results}: {error.strerror}. Check the disk's free space and "
                "permissions, or set `results` to another folder."
            ) from None
        os.environ[_INHERITED] = str(work)
        return workspace

    @classmethod
    def inherited(cls) -> Self | None:
        """The workspace that this process, or one that started it, has opened."""
        if _INHERITED not in os.environ:
            return None
        work = Path(os.environ[_INHERITED])
        return cls(work, tasks_from_json(read_json(work / PLAN)["tasks"]))

    def path_for_snakemake(self) -> str:
        """A path to the work folder in plain characters.

        Snakemake takes braces for wildcards, and cluster plugins let a shell expand the rest.
        """
        here = Path.cwd()
        path = self.work.relative_to(here) if self.work.is_relative_to(here) else self.work
        if not re.fullmatch(r"[\w./][\w./-]*", str(path)):
            path = Path(".snakemake", f"work-{hashlib.sha256(bytes(self.work)).hexdigest()[:16]}")
            path.parent.mkdir(exist_ok=True)
            with suppress(FileExistsError):
                path.symlink_to(self.work)
        return str(path)

    def log_of(self, task: Task) -> Path:
        return self.work / f"{task.folder}.log"

    def unfinished(self) -> list[Task]:
        return [task for task in self.tasks.values() if not (self.work / task.folder).exists()]

    def prune(self) -> None:
        """Delete the jobs that these samples have no more use for. Downloads are kept."""
        for name in {Path(task.folder).parts[0] for task in self.tasks.values() if task.sample}:
            for path in list((self.work / name).glob("*/*")):
                if str(path.relative_to(self.work)).removesuffix(".log") not in self.tasks:
                    _remove(path)

    def _discard_unsound(self) -> None:
        """Make every job run again whose files were lost or altered, and clear up after a kill."""
        for path in list(self.work.glob("*/*/*.partial")):
            _remove(path)
        for task in self.tasks.values():
            folder = self.work / task.folder
            outdated = task.stage == "publish" and not is_published(task)
            if outdated or not is_intact(folder):
                _remove(folder)
                _remove(self.log_of(task))


def _remove(path: Path) -> None:
    if path.is_dir():
        # In one step, since a job that outlived a killed run may still be writing there.
        shutil.rmtree(path.rename(path.with_name(f"{uuid.uuid4().hex}.partial")), True)
    else:
        path.unlink(missing_ok=True)


def _lock(work: Path) -> None:
    """Wait for any other run. The system frees the lock when the process ends, however it ends."""
    descriptor = os.open(work / "lock", os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        print(f"Waiting for another run in {work.parent} to end.", file=sys.stderr, flush=True)
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    except OSError:
        print(f"{work.parent} cannot be locked: start one run there at a time.", file=sys.stderr)
