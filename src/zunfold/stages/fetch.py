"""Download a file, and verify its checksum."""

import errno

import pooch

from zunfold.errors import InputError
from zunfold.pipeline.files import sha256
from zunfold.stages.job import Job

_TIMEOUT_SECONDS = 30
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def run(job: Job) -> None:
    url, name, expected = job.task["url"], job.task["name"], job.task["sha256"]
    path = job.output / name
    downloader = pooch.FTPDownloader if url.startswith("ftp:") else pooch.HTTPDownloader
    with path.open("wb") as file:
        try:
            downloader(timeout=_TIMEOUT_SECONDS)(url, file, None)
        except Exception as error:
            if type(error) is OSError and error.errno in _DISK_FAULTS:
                raise
            raise InputError(f"cannot download {url} ({_cause(error)}). {_remedy(job)}") from None
    if (found := sha256(path)) != expected:
        raise InputError(
            f"the checksum of {url} is {found}, but the config gives the sha256 {expected}. "
            "Either the file has changed, or the config is wrong."
        )


def _cause(error: Exception) -> str:
    response = getattr(error, "response", None)
    if response is not None:
        return f"the server answered {response.status_code} {response.reason}"
    return f"no connection, or a broken one: {type(error).__name__}"


def _remedy(job: Job) -> str:
    name, folder, others = job.task["name"], job.task["data_folder"], job.task["namesakes"]
    if others:
        return f"{others[0]} has the wrong sha256 checksum: replace it with that file."
    if folder:
        return f"Get it elsewhere, and put it as {name} in {folder}, which ZUNFOLD_DATA names."
    return f"Get it elsewhere, put it as {name} in a folder, and set ZUNFOLD_DATA to that folder."
