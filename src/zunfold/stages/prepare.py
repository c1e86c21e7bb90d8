"""Run a script of scripts/prepare, as `SCRIPT OUTPUT.parquet FILE...`."""

import runpy
import sys
from pathlib import Path

from zunfold.errors import InputError
from zunfold.stages.job import Job


def run(job: Job) -> None:
    script, files = Path(job.task["script"]), job.inputs.get("files", [])
    sys.path.insert(0, str(script.parent))
    sys.argv = [str(path) for path in (script, job.output / f"{script.stem}.parquet", *files)]
    try:
        runpy.run_path(str(script), run_name="__main__")
    except (SystemExit, ValueError, LookupError, TypeError, EOFError) as error:
        names = ", ".join(path.name for path in files) or "no files"
        raise InputError(
            f"{script.stem} cannot prepare {names}: {str(error).strip().rstrip('.')}. "
            f"The top of {script} lists the files that it takes, in order."
        ) from None
