"""Copy a sample's finished results to where the user looks for them.

Every file is copied in full before any is replaced, so a full disk leaves the earlier results
whole. A manifest lists what is ours: nothing else in the folder is ever removed.
"""

import filecmp
import shutil
from contextlib import suppress
from pathlib import Path

from zunfold.errors import InputError
from zunfold.pipeline.files import read_json, write_json
from zunfold.pipeline.tasks import MANIFEST, files_in, size_and_time
from zunfold.stages.job import Job


def run(job: Job) -> None:
    destination = Path(job.task["destination"])
    sources = {path.name: path for path in job.inputs.get("tables", [])}
    for folder in job.inputs["folders"]:
        sources |= {str(path.relative_to(folder)): path for path in files_in(folder)}
    earlier = read_json(destination / MANIFEST).get("files", {})
    for name in job.task["inputs_there"]:
        if name in sources or name in earlier:
            raise InputError(
                f"{destination / name} is an input, and the results would replace it. "
                "Move it, or set `results` to another folder."
            )

    changed = {
        destination / name: source
        for name, source in sources.items()
        if not _same(source, destination / name)
    }
    copies = {path: path.with_name(f".{path.name}.partial") for path in changed}
    try:
        for path, source in changed.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copies[path])
        # Should the run be killed from here on, the next one still knows which files are ours.
        write_json(destination / MANIFEST, {"files": dict.fromkeys([*earlier, *sources])})
        for path, copy in copies.items():
            copy.replace(path)
    finally:
        for copy in copies.values():
            with suppress(OSError):
                copy.unlink()
    present = {str(path.relative_to(destination)): path for path in files_in(destination)}
    for name in (earlier.keys() - sources.keys()) & present.keys():
        present[name].unlink()
    files = {name: size_and_time(destination / name) for name in sources}
    write_json(destination / MANIFEST, {"edition": job.task["edition"], "files": files})


def _same(source: Path, path: Path) -> bool:
    return path.is_file() and filecmp.cmp(source, path, shallow=False)
