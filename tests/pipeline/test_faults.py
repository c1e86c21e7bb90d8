"""Bad input, kills, full disks and rival runs."""

import json
import os
import shutil
import signal
import sys

import pytest
from running import PLAIN, PLAIN_STAGES, ZUNFOLD, await_, call, catalog, finish, jobs

from zunfold.errors import InputError
from zunfold.pipeline import runner
from zunfold.pipeline.tasks import PLAN
from zunfold.stages import publish
from zunfold.stages.job import Job

pytestmark = pytest.mark.xdist_group("reference")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"z_bin": [0, 1]}, ["config.yaml", "`z_bin`", "Did you mean `z_bins`?"]),
        ({"catalog": "absent.fits"}, ["there is no file", "absent.fits"]),
        ({"columns": {"z_phot": "zph", "z_spec": "zs"}}, ["plain.parquet", "no column 'zph'"]),
        ({"catalog": "few.parquet"}, ["Too few spectra"]),
        ({"catalog": "truncated.parquet"}, ["truncated.parquet"]),
    ],
)
def test_bad_input_ends_in_its_cause_and_harms_nothing(done, change, words):
    catalog(spectra=0.01).to_parquet(done.folder / "few.parquet")
    whole = (done.folder / "plain.parquet").read_bytes()
    (done.folder / "truncated.parquet").write_bytes(whole[:-100])
    inputs = {path: path.read_bytes() for path in done.folder.glob("*.parquet")}
    results = done.published()
    ran = done.configure(plain=PLAIN | change).run()
    assert all(word in ran.cause for word in words), ran.output
    assert ran.output.count("Error") == 1
    assert done.published() == results
    assert inputs == {path: path.read_bytes() for path in inputs}


@pytest.mark.parametrize("options", [["--frob"], ["--cores", "few"], ["--profile", "absent"]])
def test_a_bad_option_ends_in_one_line(fresh, options):
    ran = fresh.run(*options)
    assert ran.cause == ran.output.strip()
    assert options[-1] in ran.cause or options[0] in ran.cause


def at_work(project, stage):
    return lambda: list(project.results.glob(f".work/plain/{stage}/*.partial"))


def test_a_run_killed_in_every_stage_in_turn_is_finished_by_the_next(fresh, reference):
    for stage in PLAIN_STAGES[:-1]:
        with fresh.start("--cores", "1", "--until", stage) as process:
            await_(at_work(fresh, stage), process)
            os.killpg(process.pid, signal.SIGKILL)
        assert not fresh.published()
    assert fresh.run().jobs[-1] == "plain (report)"
    assert fresh.tables() == reference.tables("plain")
    assert not list(fresh.results.rglob("*.partial"))


def test_a_job_that_outlives_its_killed_run_does_no_harm(done, reference):
    shutil.rmtree(done.results / ".work/plain/figures")
    with done.configure(plain=PLAIN).start() as process:
        await_(at_work(done, "figures"), process)
        process.kill()  # Snakemake alone
        assert done.run().code == 0
    assert done.published("*.png") == reference.project.published("*.png")


def test_an_interrupted_run_says_so(done):
    shutil.rmtree(done.results / ".work/plain/figures")
    with done.configure(plain=PLAIN).start() as process:
        await_(at_work(done, "figures"), process)
        os.killpg(process.pid, signal.SIGINT)
        assert "Run again" in finish(process).cause


_KILLED_PUBLISH = """
import os, pathlib, sys
from zunfold.pipeline import runner
replace = pathlib.Path.replace
def replace_and_die(path, target):
    replace(path, target)
    if target.suffix == ".parquet":
        os._exit(9)
pathlib.Path.replace = replace_and_die
runner.run(pathlib.Path(sys.argv[1]), sys.stdout)
"""


def test_a_kill_while_publishing_leaves_whole_files_and_is_mended(done, reference):
    shutil.rmtree(done.results / "plain")
    assert done.configure(plain=PLAIN).run("--dry-run").code == 0
    folder = done.results / ".work" / list(done.plan())[-1]
    assert call(sys.executable, "-c", _KILLED_PUBLISH, folder, cwd=done.folder).code == 9
    assert done.published().items() < reference.project.published().items()
    assert done.run().jobs == ["plain (publish)"]
    assert done.published() == reference.project.published()
    assert not list(done.results.rglob("*.partial"))


def test_two_runs_at_once_take_turns(fresh, reference):
    with fresh.start() as first:
        await_(at_work(fresh, "ingest"), first)
        os.killpg(first.pid, signal.SIGSTOP)
        with fresh.start() as second:
            assert "Waiting for another run" in second.stdout.readline()
            os.killpg(first.pid, signal.SIGCONT)
            assert finish(first).jobs == jobs("plain", *PLAIN_STAGES)
            assert finish(second).jobs == []
    assert fresh.tables() == reference.tables("plain")


# On a disk of its own, the project meets less and less of a shortage. $@ is the command.
_FILLING = """
mount -t tmpfs -o size=64m tmpfs disk && cp -a project disk && cd disk/project || exit 1
for spare in 0 48k 300k; do
    head -c $spare /dev/zero >../spare
    cat /dev/zero >../filler 2>/dev/null
    rm ../spare
    "$@" >../../$spare.log 2>&1 && exit 2
    rm ../filler
    cp -a results ../../results_$spare
done
"$@" && cp -a results ../../results_at_last
"""


def test_a_full_disk_keeps_the_earlier_results_and_the_next_run_finishes(done, tmp_path):
    (tmp_path / "disk").mkdir()
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    trial = [*private, "mount -t tmpfs tmpfs disk"]
    if not shutil.which("unshare") or call(*trial, cwd=tmp_path).code:
        pytest.skip("needs `unshare` and user namespaces, to mount a small disk")
    before = done.published()
    done.configure(plain=PLAIN | {"z_bins": [0, 0.2, 0.6]})
    ran = call(*private, _FILLING, "sh", *ZUNFOLD, "run", "config.yaml", cwd=tmp_path)
    assert ran.code == 0, ran.output

    def published(when):
        shutil.rmtree(done.results)
        (tmp_path / f"results_{when}").rename(done.results)
        return done.published()

    for spare in ("0", "48k", "300k"):
        said = (tmp_path / f"{spare}.log").read_text()
        assert "Traceback" not in said, said
        assert "no space left" in said.strip().splitlines()[-1].lower(), said
        assert published(spare) == before
    after = published("at_last")
    assert after.keys() == before.keys()
    assert after["plain/dndz.parquet"] != before["plain/dndz.parquet"]


def test_a_file_that_changes_during_the_run_gives_no_result(fresh):
    tasks = fresh.plan()
    work = fresh.results / ".work"
    folder = work / next(iter(tasks))
    folder.parent.mkdir(parents=True)
    plan = {"settings": {"samples": {"plain": PLAIN}}, "tasks": list(tasks.values())}
    (work / PLAN).write_text(json.dumps(plan, default=vars))
    catalog(seed=7).to_parquet(fresh.folder / "plain.parquet")
    with pytest.raises(InputError, match=r"plain\.parquet changed during the run"):
        runner.run(folder, sys.stdout)
    assert not list(folder.parent.iterdir())


def test_results_never_replace_an_input(tmp_path):
    for name in ("made", "there"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "dndz.parquet").write_text(name)
    task = {"destination": tmp_path / "there", "inputs_there": ["dndz.parquet"]}
    job = Job("s", 0, None, None, {"folders": [tmp_path / "made"]}, tmp_path, task=task)
    with pytest.raises(InputError, match="is an input"):
        publish.run(job)
    assert (tmp_path / "there/dndz.parquet").read_text() == "there"
