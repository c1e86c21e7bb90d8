import json
from html.parser import HTMLParser

import numpy as np
import pytest
from result_tables import made_up, write_all

from zunfold.config.sample import FlatCosmology, Sample
from zunfold.errors import TrustWarning
from zunfold.plots.page import with_error
from zunfold.stages import figures, report
from zunfold.stages.job import InputFile, Job

MARKUP = '<script>alert("{{ 7*7 }}")</script> & $x'
FACTS = {
    "ingest": [{"rows_read": 1}],
    "merge": [{"rows_read": 1200, "rows_used": 1195, "rows_dropped": {MARKUP: 5}}],
    "dndz": [{"dndz_total_variation": {"raw": 0.2, "lucy": np.nan, "reweighted": 0.01}}],
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def job_for(folder, tables, settings, **inputs):
    sample = Sample.model_validate({"catalog": MARKUP, "note": MARKUP} | settings)
    write_all(folder / "in", tables, sample.coordinate)
    (folder / "out").mkdir()
    inputs["results"] = sorted((folder / "in").iterdir())
    files = [InputFile("catalog", MARKUP, "ab" * 32)]
    earlier = {"earlier_facts": FACTS, "earlier_warnings": [f"Doubt {MARKUP}."]}
    return Job(
        MARKUP, 3, FlatCosmology(), sample, inputs, folder / "out", input_files=files, **earlier
    )


def reported(folder, tables, **settings):
    (folder / "dndz.png").write_bytes(b"image")
    report.run(job_for(folder, tables, settings, figures=[folder / "dndz.png"]))
    return folder / "out"


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    return reported(tmp_path_factory.mktemp("report"), made_up())


def test_the_summary_is_strict_json_with_the_recommended_results(output):
    summary = json.loads((output / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["rows_read"], summary["rows_used"]) == (1200, 1195)
    assert summary["warnings"] == [f"Doubt {MARKUP}."]
    assert summary["dndz_total_variation"]["lucy"] is None
    _, counts, fit, truth = summary["headlines"]
    assert "1,474 objects, with mean 0.5366 (reweighted" in counts
    assert "M_star = -20.441 ± 0.020" in fit
    assert "0.010 in the counts (raw: 0.200)" in truth


def test_the_page_stands_alone_and_names_stay_text(output):
    page = Page(output / "report.html")
    assert "script" not in page.tags
    assert [link for link in page.links if link[0] != "#"] == ["data:image/png;base64,aW1hZ2U="]
    order = [f"Doubt {MARKUP}.", "-20.441 ± 0.020", "1/Vmax", f"Dropped: {MARKUP}", "seed: 3"]
    places = [page.text.index(part) for part in [*order, "ab" * 32, "numpy"]]
    assert places == sorted(places)


def test_dropped_calibrators_are_accounted_for_apart_from_the_catalog(tmp_path, monkeypatch):
    (merged,) = FACTS["merge"]
    more = {"spectra_read": 80, "spectra_dropped": {"no redshift": 3}}
    monkeypatch.setitem(FACTS, "merge", [merged | more])
    text = " ".join(Page(reported(tmp_path, made_up()) / "report.html").text.split())
    assert "Used1,195 Calibrators Read80 Dropped: no redshift3 Used77" in text


def test_estimates_are_exported_and_realisations_only_to_qp(output):
    names = {path.name for path in output.iterdir()}
    assert {"dndz.ecsv", "lf_fit.ecsv", "dndz_qp.hdf5", "tomography_dndz_qp.hdf5"} <= names
    assert not any("realisations" in name for name in names)


def test_a_page_on_stars_never_speaks_of_redshift(tmp_path):
    output = reported(tmp_path, made_up(), geometry={"model": "euclidean"})
    text = Page(output / "report.html").text.split("What produced it")[0]
    assert "per pc^3" in text
    assert "redshift" not in text.lower()
    assert "Mpc" not in text


def test_an_unconstrained_sample_is_reported_as_such(tmp_path):
    dndz = made_up()["dndz"].assign(count=np.nan, count_err=np.nan)
    output = reported(tmp_path, {"dndz": dndz, "lf_fit": made_up()["lf_fit"][:0]})
    summary = json.loads((output / "summary.json").read_text())
    assert "no objects" in summary["warnings"][-1]
    assert "not constrained" in Page(output / "report.html").text


def test_the_figures_stage_warns_of_a_published_function_that_it_cannot_draw(tmp_path):
    published = tmp_path / "theirs.csv"
    published.write_text("z_lo,z_hi,M,phi,phi_err\n0,1,-21,-3.5,0.1\n")
    tables = {name: made_up(slices=(0, 1))[name] for name in ("dndz", "lf_binned")}
    job = job_for(tmp_path, tables, {"luminosity_function": {}}, published=[published])
    with pytest.warns(TrustWarning, match="not a logarithm"):
        figures.run(job)
    assert {"dndz.png", "dndz.pdf", "lf.png", "lf.pdf"} <= {p.name for p in job.output.rglob("*")}


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.2342e-6, 2.1e-8, "(1.234 ± 0.021)e-6"),
        (1234.56, 123.0, "1235 ± 123"),
        (0.5, np.nan, "0.5 (error unknown)"),
        (0.0, 0.0, "0"),
        (182818.0, 3e-11, "182818"),
        (np.nan, np.nan, "not constrained"),
    ],
)
def test_measurements_are_rounded_to_their_errors(value, error, text):
    assert with_error(value, error) == text
