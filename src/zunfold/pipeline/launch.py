"""`zunfold run`: plan the jobs, hand them to Snakemake, and say how it went."""

import io
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from contextlib import redirect_stderr
from pathlib import Path

from snakemake import cli as snakemake
from snakemake.logging import logger

from zunfold.errors import InputError
from zunfold.pipeline.closing import conclude
from zunfold.pipeline.fingerprint import project_folder
from zunfold.pipeline.progress import Progress
from zunfold.pipeline.workspace import Workspace

# With these options Snakemake runs no job, and what it prints is the answer.
_QUERIES = (
    *("dryrun", "dag", "rulegraph", "filegraph", "d3dag", "lint", "report", "summary"),
    *("detailed_summary", "list_rules", "list_target_rules", "list_changes", "unlock"),
    *("delete_all_output", "delete_temp_output", "touch"),
)


def launch(config: Path, options: Sequence[str]) -> int:
    parser, arguments = _parse(options)
    try:
        overrides = snakemake.parse_config(arguments.config)
    except ValueError as error:
        raise InputError(f"--config: {error}") from None
    workspace = Workspace.open([config, *map(Path, arguments.configfile or [])], overrides)
    is_query = any(getattr(arguments, name, None) for name in _QUERIES)
    if not (is_query or arguments.verbose or arguments.printshellcmds or arguments.quiet):
        logger.addFilter(Progress(workspace.tasks))
    try:
        succeeded = snakemake.args_to_api(arguments, parser)
    except Exception as error:
        print(f"Error: Snakemake stopped: {error}", file=sys.stderr)
        succeeded = False
    if not is_query:
        conclude(workspace, succeeded=succeeded)
    return 0 if succeeded else 1


def _parse(options: Sequence[str]) -> tuple[ArgumentParser, Namespace]:
    """Snakemake's options, in which `--profile slurm` is ours unless the user has one so named."""
    workflow = project_folder() / "workflow"
    words = ["--snakefile", str(workflow / "Snakefile")]
    for option in options:
        for word in option.split("=", 1) if option.startswith("--profile=") else [option]:
            ours = (words[-1], word) == ("--profile", "slurm") and not snakemake.get_profile_dir(
                word
            )
            words.append(str(workflow / "profiles/slurm") if ours else word)
    try:
        with redirect_stderr(io.StringIO()) as said:
            parser, arguments = snakemake.parse_args(words)
    except SystemExit as stop:
        if not stop.code:
            raise
        # Leave out the hundred lines of usage.
        raise InputError(
            said.getvalue().rpartition("error: ")[2].strip() or "bad options."
        ) from None
    if arguments.cores is None and arguments.jobs is None:
        arguments.cores = snakemake.parse_cores("all")
    return parser, arguments
