"""The last lines of a run: what it found, or why it failed."""

import re
import shutil
import sys
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from zunfold.pipeline.files import read_json
from zunfold.pipeline.tasks import FAULT_MARK, RECORD, TIMES
from zunfold.pipeline.workspace import Workspace

_MOST_FAULTS = 3
_NEARLY_FULL_BYTES = 2**20


def conclude(
    workspace: Workspace, *, succeeded: bool, remarks: Mapping[str, str] | None = None
) -> None:
    """`remarks` are what a cluster said of failed jobs, by their folders."""
    if not succeeded:
        for fault in _faults(workspace, remarks or {})[:_MOST_FAULTS]:
            print(f"{FAULT_MARK}{fault}", file=sys.stderr)
        return
    unfinished = workspace.unfinished()
    if not unfinished:
        workspace.prune()
        with suppress(OSError):
            (workspace.work / TIMES).write_text(_times(workspace), encoding="utf-8")
    for task in workspace.tasks.values():
        if task.stage == "publish" and task not in unfinished:
            print(_summary(task.sample, Path(task.details["destination"])), flush=True)


def _times(workspace: Workspace) -> str:
    """What each stage took when it last ran, summed over its jobs."""
    records: dict[tuple[str, str], list[dict]] = {}
    for task in workspace.tasks.values():
        record = read_json(workspace.work / task.folder / RECORD)
        records.setdefault((task.sample, task.stage), []).append(record)
    lines = ["sample\tstage\tjobs\tseconds\tcpu_seconds\n"]
    for (sample, stage), jobs in records.items():
        wall, cpu = (sum(job.get(key, 0) for job in jobs) for key in ("seconds", "cpu_seconds"))
        lines.append(f"{sample}\t{stage}\t{len(jobs)}\t{wall:.2f}\t{cpu:.2f}\n")
    return "".join(lines)


def _summary(name: str, folder: Path) -> str:
    summary = read_json(folder / "summary.json")
    sentences = [*summary["headlines"], *(f"Warning: {each}" for each in summary["warnings"])]
    return "\n".join(["", name, *map(_wrapped, sentences), f"  Report: {folder / 'report.html'}"])


def _wrapped(sentence: str) -> str:
    """Never broken within a measurement."""
    glued = re.sub(r" ([=±]) ", "\0\\1\0", sentence)
    wrapper = textwrap.TextWrapper(100, "  ", "    ", break_on_hyphens=False)
    return wrapper.fill(glued).replace("\0", " ")


def _faults(workspace: Workspace, remarks: Mapping[str, str]) -> list[str]:
    """What the jobs that started, but did not finish, have to say."""
    told: dict[str, str] = {}
    silent = []
    for task in workspace.unfinished():
        log = workspace.log_of(task)
        with suppress(OSError):
            _, mark, cause = f"\n{log.read_text(errors='replace')}".rpartition(f"\n{FAULT_MARK}")
            if mark:
                told.setdefault(cause.strip(), f"{task.label}: {cause.strip()}")
            elif not cause.strip():  # Snakemake leaves an empty log
                remark = remarks.get(task.folder, "See the messages above.")
                silent.append(f"{task.label}: the job did not start. {remark}")
            else:
                silent.append(
                    f"{task.label}: the job was stopped, perhaps for lack of memory or time. "
                    f"Run again to go on from there. Its log is {log}."
                )
    if not told and shutil.disk_usage(workspace.work).free < _NEARLY_FULL_BYTES:
        return [f"no space left on the disk of {workspace.work.parent}. Free some, and run again."]
    return list(told.values()) or silent
