"""One line for each finished job, in place of Snakemake's account of it."""

import logging
import re
import sys
from collections.abc import Mapping

from zunfold.pipeline.tasks import Task

# Job errors are among them, since the run's last lines give their causes.
_REPLACED = ("job_info", "job_started", "job_finished", "job_error", "progress")

_NEEDLESS = ("zunfold.pipeline.runner", "Look above for error", "At least one job did not")
_OF_INTEREST = (
    "Nothing to be done",
    "Trying to restart",
    "SLURM jobid",
    "Terminating",
    "Will exit",
)


class Progress(logging.Filter):
    """A filter for Snakemake's logger."""

    def __init__(self, tasks: Mapping[str, Task]) -> None:
        super().__init__()
        self.tasks = tasks
        self.started: dict[int, Task] = {}
        self.finished: Task | None = None
        self.remarks: dict[str, str] = {}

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
        elif event == "job_error" and (said := fields.get("rule_msg")):
            # What a cluster says of a job is in no log of ours.
            remark = " ".join(re.split("sbatch call:|For further error", said)[0].split())
            if task := self.started.get(fields["jobid"]):
                self.remarks[task.folder] = remark
            print(f"{task.label if task else fields['rule_name']}: {remark}", file=sys.stderr)
        if record.levelno < logging.WARNING:
            return any(words in text for words in _OF_INTEREST)
        if text.startswith("Traceback"):
            record.msg = f"Snakemake stopped: {text.strip().splitlines()[-1]}"
        return event not in _REPLACED and not any(words in text for words in _NEEDLESS)
