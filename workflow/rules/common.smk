import atexit
import shlex
import sys
from pathlib import Path

from zunfold.errors import InputError
from zunfold.pipeline import closing
from zunfold.pipeline.workspace import Workspace

# `zunfold run` has planned the jobs already, and so has the process that submits to a cluster.
workspace = Workspace.inherited()
PLANNED_HERE = workspace is None
if PLANNED_HERE and workflow.remote_exec:
    sys.exit("Error: this executor must pass on its environment variables to the jobs.")
if PLANNED_HERE:
    try:
        workspace = Workspace.open(
            [Path(file) for file in workflow.overwrite_configfiles or ["config.yaml"]],
            workflow.config_settings.config,
        )
    except InputError as error:
        sys.exit(f"Error: {error}")

WORK = workspace.path_for_snakemake()
# This very interpreter, since its environment may not be activated.
PYTHON = shlex.quote(sys.executable).replace("{", "{{").replace("}", "}}")
RUN_JOB = f"{PYTHON} -P -m zunfold.pipeline.runner {{output:q}} {{log:q}}"


wildcard_constraints:
    sample="[^/]+",
    key="[0-9a-f]+",


def folder_of(stage):
    return f"{WORK}/{{sample}}/{stage}/{{key}}"


def log_of(stage):
    return folder_of(stage) + ".log"


def inputs_of(stage):
    def folders(wildcards):
        task = workspace.tasks[f"{wildcards.sample}/{stage}/{wildcards.key}"]
        return [f"{WORK}/{maker}" for maker in task.makers]

    return folders


def doubling(first):
    """A resource that doubles each time the job is resubmitted."""
    return lambda wildcards, attempt: first * 2 ** (attempt - 1)


def conclude(succeeded):
    if PLANNED_HERE:
        # At exit, so that it comes after Snakemake's own last words.
        atexit.register(closing.conclude, workspace, succeeded=succeeded)
