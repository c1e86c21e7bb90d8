"""One line for each finished job, in place of Snakemake's account of it."""

import logging
import sys
from collections.abc import Mapping

from zunfold.pipeline.tasks import Task

# Job errors are among them, since the run's last lines give their causes.
_REPLACED = ("job_info", "job_started", "job_finished", "job_error", "progress")


class Progress(logging.Filter):
    """A filter for Snakemake's logger."""

    def __init__(self, tasks: Mapping[str, Task]) -> None:
        super().__init__()
        self.tasks = tasks
        self.started: dict[int, Task] = {}
        self.finished: Task | None = None

    def filter(self, record: logging.LogRecord) -> bool:
        fields = vars(record)
        event, text = str(fields.get("event")), str(record.msg)
        if event == "job_info" and (wildcards := fields["wildcards"]):
            folder = f"{wildcards['sample']}/{fields['rule_name']}/{wildcards['key']}"
            self.started[fields["jobid"]] = self.tasks[folder]
        elif event == "job_finished":
            self.finished = self.started.get(fields["job_id"])
        elif event == "progress" and self.finished:
            # The total includes the rule `all`, which does nothing.
            count = f"{fields['done']}/{max(fields['total'] - 1, fields['done'])}"
            print(f"[{count}] {self.finished.label}", file=sys.stderr, flush=True)
        if record.levelno < logging.WARNING:
            return text.startswith(("Nothing to be done", "Trying to restart")) or "SLURM" in text
        return event not in _REPLACED and "zunfold.pipeline.runner" not in text
