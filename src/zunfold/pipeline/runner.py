"""Run one planned job: `python -m zunfold.pipeline.runner FOLDER LOG`, as every rule does."""

import importlib
import json
import os
import shutil
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

from zunfold.config.loading import parse
from zunfold.errors import InputError, TrustWarning
from zunfold.pipeline.files import read_json, sha256, stamp
from zunfold.pipeline.settings import visible_settings
from zunfold.pipeline.tasks import (
    EVERY_FILE,
    FAULT_MARK,
    PLAN,
    RECORD,
    Ref,
    Task,
    files_in,
    inventory,
    tasks_from_json,
)
from zunfold.stages.job import InputFile, Job


def main(folder: Path, log_path: Path) -> int:
    # Sums in threaded linear algebra depend on the number of threads.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    with suppress(OSError), log_path.open("w", buffering=1, errors="backslashreplace") as log:
        try:
            run(folder.resolve(), log)
            return 0
        except InputError as error:
            message = str(error)
        except KeyboardInterrupt:
            message = "interrupted. Run again to go on from here."
        except MemoryError:
            message = "the job ran out of memory. Give it more, or run fewer jobs at once."
        except OSError as error:
            traceback.print_exc(file=log)
            message = f"{error}. Check the disk's free space and permissions, and run again."
        except Exception as error:
            traceback.print_exc(file=log)
            message = f"a fault in zunfold itself: {error!r}. Please report it, with {log_path}."
        print(f"{FAULT_MARK}{message}", file=log)
    return 1


def run(folder: Path, log: TextIO) -> None:
    started = time.perf_counter()
    work = folder.parents[2]
    plan = read_json(work / PLAN)
    tasks = tasks_from_json(plan["tasks"])
    task = tasks["/".join(folder.parts[-3:])]
    print(f"{task.stage} {task.sample}", file=log)

    output = Path(tempfile.mkdtemp(".partial", f"{folder.name}.", folder.parent))
    try:
        output.chmod(folder.parent.stat().st_mode)
        (output / RECORD).touch()
        job = _job(task, tasks, plan["settings"], work, output)
        doubts = _call(task.stage, job, log)
        _check_unchanged(task)
        record = {
            "files": inventory(output),
            "facts": job.facts,
            "warnings": doubts,
            "seconds": time.perf_counter() - started,
            "cpu_seconds": time.process_time(),  # Python's start included
        }
        # This fails, as it must, if a later run has cleared away part of the output.
        with (output / RECORD).open("r+") as file:
            json.dump(record, file, default=lambda array: array.tolist())
        if not folder.exists():  # a job that outlived a killed run may have made it meanwhile
            output.rename(folder)
        print(f"Finished in {record['seconds']:.1f} s.", file=log)
    finally:
        shutil.rmtree(output, ignore_errors=True)


def _call(stage: str, job: Job, log: TextIO) -> list[str]:
    """Run the stage, log every warning, and give those meant for the user."""
    doubts: list[str] = []

    def show(
        message: Warning | str, category: type[Warning], file: str, line: int, *_: Any
    ) -> None:
        if not issubclass(category, TrustWarning):
            log.write(warnings.formatwarning(message, category, file, line))
        elif str(message) not in doubts:
            doubts.append(str(message))
            print(f"Warning: {message}", file=log)

    with warnings.catch_warnings():
        warnings.simplefilter("always", TrustWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        module = importlib.import_module(f"zunfold.stages.{stage}")
        _spare_pandas()
        module.run(job)
    return doubts


class _NoPandas:
    def find_spec(self, name: str, *_: Any) -> None:
        if name == "pandas":
            raise ImportError(name)


def _spare_pandas() -> None:
    """Stop pyarrow from importing pandas just to look for its types: a third of a small job."""
    if "pyarrow" in sys.modules and "pandas" not in sys.modules:
        finder: Any = _NoPandas()
        sys.meta_path.insert(0, finder)
        sys.modules["pyarrow"].array([])  # it looks once, and again only if it needs pandas
        sys.meta_path.remove(finder)


def _job(
    task: Task, tasks: Mapping[str, Task], settings: Mapping[str, Any], work: Path, output: Path
) -> Job:
    """A `Job`, less the settings that this stage has not asked for."""
    needed = {task.folder}
    for other in reversed(list(tasks.values())):
        if other.folder in needed:
            needed.update(other.makers)
    history = [other for other in tasks.values() if other.folder in needed]
    facts: dict[str, list[Any]] = {}
    doubts: list[str] = []
    for other in history[:-1]:
        record = read_json(work / other.folder / RECORD)
        if other.sample:
            facts.setdefault(other.stage, []).append(record["facts"])
            doubts += record["warnings"]
    inputs = {
        role: [path for ref in refs for path in _paths(ref, work)]
        for role, refs in task.inputs.items()
    }
    files = (InputFile(*file) for other in history for file in other.files)
    visible = visible_settings(parse(settings), task.sample, task.settings) if task.sample else {}
    hidden: dict[str, Any] = dict.fromkeys({"seed", "cosmology", "sample"} - set(visible))
    job = Job(
        **hidden | visible,
        name=task.sample,
        inputs={role: paths for role, paths in inputs.items() if paths},
        output=output,
        facts={},
        task=task.details,
        earlier_facts=facts,
        earlier_warnings=list(dict.fromkeys(doubts)),
        input_files=list(dict.fromkeys(files)),
    )
    for name in hidden:
        del vars(job)[name]
    return job


def _paths(ref: Ref, work: Path) -> list[Path]:
    if ref.maker is None:
        return [Path(ref.path)]
    if ref.path == EVERY_FILE:
        return files_in(work / ref.maker)
    path = work / ref.maker / ref.path
    return [path.resolve()] if path.exists() else []


def _check_unchanged(task: Task) -> None:
    for ref in (ref for refs in task.inputs.values() for ref in refs):
        path = Path(ref.path)
        # A stamp can differ though the content does not, as from one node of a cluster to another.
        if ref.stamp and stamp(path) != ref.stamp and sha256(path) != ref.sha256:
            raise InputError(f"{path} changed during the run. Run again.")


if __name__ == "__main__":
    sys.exit(main(*map(Path, sys.argv[1:])))
