"""Whole runs after a change: what they redo, and what the results then hold."""

import json
import os
import shutil

import pandas as pd
import pytest
from running import FULL, PLAIN, PLAIN_STAGES, catalog, copy_checkout, jobs

pytestmark = pytest.mark.xdist_group("reference")


def test_a_run_shows_its_progress_and_ends_with_a_summary(reference):
    full = jobs("full", *PLAIN_STAGES, "ingest", "lf_binned", "lf_fit")
    assert reference.ran.jobs == full + jobs("plain", *PLAIN_STAGES)
    ending = " ".join(reference.ran.output.partition("[17/17]")[2].split())
    for sample in ("full", "plain"):
        folder = reference.project.results / sample
        summary = json.loads((folder / "summary.json").read_text())
        for sentence in [*summary["headlines"], *summary["warnings"], folder / "report.html"]:
            assert "".join(str(sentence).split()) in ending.replace(" ", "")
    assert "3,000 of 3,000 rows" in ending


def test_the_time_of_each_stage_is_recorded(reference):
    times = pd.read_csv(reference.project.results / ".work/times.tsv", sep="\t")
    assert list(times.query("sample == 'plain'")["stage"]) == PLAIN_STAGES
    assert times["jobs"].sum() == len(reference.ran.jobs)
    assert (times["cpu_seconds"] > 0).all()


def test_touched_inputs_and_lost_metadata_rerun_nothing_and_lost_results_return(done, reference):
    (done.results / "plain/dndz.parquet").unlink()
    assert done.run().jobs == ["full (publish)", "plain (publish)"]
    for path in (done.config, done.folder / "plain.parquet"):
        path.touch()
    shutil.rmtree(done.folder / ".snakemake")
    assert done.run().jobs == []
    (done.results / "plain/summary.json").write_text("{")
    assert done.run().jobs == ["plain (publish)"]
    assert done.published() == reference.project.published()


def test_the_area_redoes_one_luminosity_function_though_snakemakes_records_are_gone(done):
    def phi():
        return pd.read_parquet(done.results / "full/lf_binned.parquet").query("method == 'raw'").phi

    def dates():
        paths = [done.results / "full/dndz.parquet", *done.results.glob("plain/[!.]*.*")]
        return [path.stat().st_mtime_ns for path in paths]

    before, dated = phi(), dates()
    shutil.rmtree(done.folder / ".snakemake")
    ran = done.configure(full=FULL | {"area_deg2": 20}, plain=PLAIN).run()
    redone = jobs("full", "lf_binned", "lf_fit", "figures", "report", "publish")
    assert ran.jobs == [*redone, "plain (publish)"]
    assert before.max() > 0
    pd.testing.assert_series_equal(phi(), before / 2)
    assert dates() == dated


def test_an_older_file_is_read_with_its_group_alone_and_a_removed_setting_leaves_nothing(done):
    assert done.published("lf*")
    catalog(rows=1000, seed=5).to_parquet(done.folder / "parts/2.parquet")
    os.utime(done.folder / "parts/2.parquet", (1e9, 1e9))
    (done.results / "full/notes.txt").write_text("mine")
    ran = done.configure(full=FULL | {"luminosity_function": None}).run()
    assert ran.jobs == jobs("full", *PLAIN_STAGES)
    assert json.loads((done.results / "full/summary.json").read_text())["rows_read"] == 2500
    assert not done.published("lf*")
    assert not list(done.results.glob(".work/full/lf_*/*"))
    assert (done.results / "full/notes.txt").read_text() == "mine"
    assert (done.results / "plain/dndz.parquet").exists()  # it may be another config's


def test_an_edited_module_in_a_fresh_checkout_reruns_its_stage_alone(done, tmp_path):
    source = copy_checkout(tmp_path / "clone") / "src"
    module = source / "zunfold/stages/report.py"
    module.write_text(module.read_text().replace('"sample": job.name', '"sample": "edited"'))
    ran = done.configure(plain=PLAIN).run(PYTHONPATH=source)
    assert ran.jobs == jobs("plain", "report", "publish")
    assert json.loads((done.results / "plain/summary.json").read_text())["sample"] == "edited"


def test_a_damaged_intermediate_file_is_made_again(done, reference):
    (table,) = done.results.glob(".work/plain/report/*/dndz.ecsv")
    table.write_text(table.read_text()[:100])
    assert done.configure(plain=PLAIN).run().jobs == jobs("plain", "report", "publish")
    assert done.published("*.ecsv") == reference.project.published("*.ecsv")
