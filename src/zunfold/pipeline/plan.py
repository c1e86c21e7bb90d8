"""From a config to the jobs that it needs."""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from zunfold.config.base import Download, Prepared, Source, Sources
from zunfold.config.faults import suggestion
from zunfold.config.sample import Config
from zunfold.errors import InputError
from zunfold.pipeline import stages
from zunfold.pipeline.files import Checksums, find, groups, namesakes, read_json
from zunfold.pipeline.fingerprint import PACKAGE, fingerprint, project_folder
from zunfold.pipeline.settings import canonical, visible_settings
from zunfold.pipeline.tasks import EVERY_FILE, MANIFEST, Ref, Task

SHARED = "shared"  # the folder of jobs that belong to no one sample
Inputs = dict[str, list[Ref]]


def plan(config: Config, folder: Path, results: Path, checksums: Checksums) -> dict[str, Task]:
    """Every job by its folder, earlier ones first. Paths in the config start from `folder`."""
    tasks: dict[str, Task] = {}
    for name in config.samples:
        try:
            _SamplePlan(config, name, folder, results, checksums, tasks).add_jobs()
        except InputError as error:
            raise InputError(f"samples.{name}: {error}") from None
    return tasks


def _hash(content: object, length: int = 16) -> str:
    return hashlib.sha256(canonical(content).encode()).hexdigest()[:length]


def _identity(inputs: Inputs) -> dict[str, list]:
    return {
        role: [(ref.name, ref.sha256) if ref.sha256 else (ref.maker, ref.path) for ref in refs]
        for role, refs in inputs.items()
    }


def _within(folders: Sequence[str], path: str = ".") -> list[Ref]:
    return [Ref(path, maker) for maker in folders]


class _SamplePlan:
    def __init__(
        self,
        config: Config,
        name: str,
        folder: Path,
        results: Path,
        checksums: Checksums,
        tasks: dict[str, Task],
    ) -> None:
        self.config, self.name, self.sample = config, name, config.samples[name]
        self.folder, self.checksums, self.tasks = folder, checksums, tasks
        # A glob in the config must not match results.
        self.outputs = {
            manifest.parent / file
            for manifest in results.glob(f"*/{MANIFEST}")
            for file in read_json(manifest).get("files", ())
        }
        self.destination = results / name
        self.roles: Inputs = {}
        plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
        self.slug = name if plain == name != SHARED else f"{plain}.{_hash(name, 6)}"

    def add_jobs(self) -> None:
        sample, function = self.sample, self.sample.luminosity_function
        tables = {
            "k_correction": sample.k_correction,
            **{f"k_correction_{label}": kind.k_correction for label, kind in sample.types.items()},
            "completeness": sample.completeness,
            "published": function and function.published,
        }
        for role, source in tables.items():
            if isinstance(source, str | Download | Prepared):
                self.roles[role] = [self.file(source)]
        self.add_counting()

        calibration = [self.add("calibrate")]
        self.roles["calibration"] = _within(calibration)
        estimators = ["dndz", *["lf_binned", "lf_fit"] * bool(function)]
        estimators += ["relations"] * bool(sample.size_relation or sample.relations)
        estimates = [self.add(stage) for stage in estimators]
        kernel = _within(calibration, "kernel_slices.parquet")
        self.roles["results"] = kernel + _within(estimates, EVERY_FILE)
        figures = [self.add("figures")]
        self.roles["figures"] = _within(figures, EVERY_FILE)
        report = self.add("report")
        self.add_publish({"tables": kernel, "folders": _within([*estimates, *figures, report])})

    def add_publish(self, inputs: Inputs) -> None:
        refs = (
            ref for task in self.tasks.values() for refs in task.inputs.values() for ref in refs
        )
        paths = {Path(ref.path).resolve() for ref in refs if not ref.maker}
        there = self.destination.resolve()
        self.add(
            "publish",
            inputs,
            destination=str(self.destination),
            edition=_hash(_identity(inputs)),
            inputs_there=sorted(
                str(p.relative_to(there)) for p in paths if p.is_relative_to(there)
            ),
        )

    def add_counting(self) -> None:
        """The jobs from the user's files to the counts and spectra."""
        sample = self.sample
        catalog = [Ref("catalog.parquet", self.add("mock"))] if sample.mock else None
        parts = self.add_ingest("catalog", catalog or self.files(sample.catalog))
        calibrators = self.add_ingest("spectra", self.files(sample.spectra))
        if sample.photoz:
            trained_on = self.add_ingest("training", self.files(sample.photoz.training))
            training = _within(trained_on or parts + calibrators, "training.parquet")

            def estimate(part: str, table: str) -> str:
                inputs = {"features": _within([part], "features.parquet"), "training": training}
                return self.add("photoz", inputs, table=table, keeps_rows=self.keeps_rows())

            parts = [estimate(part, "catalog") for part in parts]
            calibrators = [estimate(part, "spectra") for part in calibrators]

        spectra = _within(parts + calibrators, "spectra.parquet")
        calibrated = [errors.model == "spectra" for errors in sample.error_models]
        to_merge = {"counted": _within(parts), "spectra": spectra}
        merged = [self.add("merge", to_merge, calibrated=calibrated)]
        self.roles["rows"] = _within(parts, "rows.parquet")
        for role in ("counts", "spectra", "truth"):
            self.roles[role] = _within(merged, f"{role}.parquet")
        if sample.size_relation or sample.relations:
            rows = ("rows", "true_rows")
            inputs = [{role: _within([part], f"{role}.parquet") for role in rows} for part in parts]
            counted = _within([self.add("count_relations", each) for each in inputs])
            merged = [self.add("merge_relations", {"counted": counted})]
            self.roles["relation_counts"] = _within(merged, "counts")
            self.roles["relation_truth"] = _within(merged, "truth")
            self.roles["relation_spectra"] = _within(merged, "spectra")

    def keeps_rows(self) -> bool:
        """Whether any stage needs the objects themselves, and not only their counts."""
        sample = self.sample
        exact = any(errors.model == "exact" for errors in sample.error_models)
        return bool(exact or sample.size_relation or sample.relations)

    def add_ingest(self, table: str, files: list[Ref]) -> list[str]:
        sample = self.sample
        models = [errors.model for errors in sample.error_models]
        by_name = {ref.name or ref.path: ref for ref in files}
        sizes = {name: ref.stamp[0] if ref.stamp else 0 for name, ref in by_name.items()}
        return [
            self.add(
                "ingest",
                {table: refs, "readme": self.readmes(refs)},
                table=table,
                simulated=bool(sample.mock) and table == "catalog",
                two_tables=bool(sample.spectra or (sample.photoz and sample.photoz.training)),
                positive=[model in ("exact", "gamma", "lognormal") for model in models],
                keeps_rows=not sample.photoz and self.keeps_rows(),
                trains=bool(sample.photoz and not sample.photoz.training),
            )
            for group in groups(sizes)
            for refs in [[by_name[name] for name in group]]
        ]

    def readmes(self, files: list[Ref]) -> list[Ref]:
        """The descriptions of CDS tables that reading these files may use."""
        if self.sample.read.readme:
            return [self.file(self.sample.read.readme)]
        folders = sorted({Path(ref.name).parent for ref in files if ref.name and not ref.maker})
        beside = [folder / name for folder in folders for name in ("ReadMe", "ReadMe.txt")]
        return [self.file(str(path)) for path in beside if (self.folder / path).is_file()]

    def add(self, stage: str, inputs: Inputs | None = None, **details: Any) -> str:
        """Plan one job of the sample, and give its folder."""
        needs = getattr(stages, stage)(self.sample)
        inputs = dict(inputs or {})
        for role, refs in self.roles.items():
            if re.sub(r"(?s)^k_correction_.*", "k_correction", role) in needs.inputs:
                inputs[role] = refs
        settings = visible_settings(self.config, self.name, needs.settings)
        code = fingerprint(PACKAGE / "stages" / f"{stage}.py")
        key = _hash([self.name, settings, code, _identity(inputs), details])
        folder = f"{self.slug}/{stage}/{key}"
        read = self.users_files(inputs)
        self.tasks[folder] = Task(folder, self.name, stage, needs.settings, inputs, details, read)
        return folder

    def users_files(self, inputs: Mapping[str, list[Ref]]) -> list[tuple[str, str, str]]:
        found = []
        for role, refs in inputs.items():
            for ref in refs:
                if ref.name and ref.sha256:
                    found.append((role, ref.name, ref.sha256))
                elif ref.maker and self.tasks[ref.maker].stage == "prepare":
                    found += self.users_files({role: self.tasks[ref.maker].inputs["files"]})
        return found

    def file(self, source: Source) -> Ref:
        found = self.files(source)
        if len(found) > 1:
            raise InputError(f"{source} matches {len(found)} files, where one is needed.")
        return found[0]

    def files(self, sources: Sources | None) -> list[Ref]:
        refs = []
        for source in sources if isinstance(sources, list) else [sources]:
            if isinstance(source, Download):
                refs.append(self.add_fetch(source))
            elif isinstance(source, Prepared):
                refs.append(self.add_prepare(source))
            elif source is not None:
                paths = find(source, self.folder, but=self.outputs)
                known = zip(paths.items(), self.checksums.of(paths.values()), strict=True)
                refs += [Ref(str(path), None, name, sha, at) for (name, path), (at, sha) in known]
        seen = set()
        for ref in refs:
            for mark in {ref.maker or Path(ref.path).resolve(), ref.name}:
                if mark in seen:
                    raise InputError(f"{ref.name} is listed twice, and would count twice.")
                seen.add(mark)
        return refs

    def add_shared(self, stage: str, key: str, inputs: Inputs, **details: Any) -> str:
        folder = f"{SHARED}/{stage}/{key}"
        self.tasks[folder] = Task(folder, "", stage, [], inputs, details)
        return folder

    def add_fetch(self, download: Download) -> Ref:
        if not re.match(r"(https?|ftp)://.", download.url):
            raise InputError(f"{download.url} is not an http, https or ftp address.")
        name = Path(unquote(re.split("[?#]", download.url)[0])).name.lstrip(".") or "download"
        checksum = download.sha256.lower()
        data_folder = os.environ.get("ZUNFOLD_DATA", "")
        paths = namesakes(name, os.path.expanduser(data_folder))  # noqa: PTH111
        for path, (at, found) in zip(paths, self.checksums.of(paths), strict=True):
            if found == checksum:
                return Ref(str(path), None, download.url, checksum, at)
        folder = self.add_shared(
            "fetch",
            _hash([name, checksum]),
            {},
            url=download.url,
            sha256=checksum,
            name=name,
            data_folder=data_folder,
            namesakes=list(map(str, paths)),
        )
        return Ref(name, folder, download.url, checksum)

    def add_prepare(self, prepared: Prepared) -> Ref:
        scripts = {path.stem: path for path in project_folder().glob("scripts/prepare/[!_]*.py")}
        if prepared.prepare not in scripts:
            advice = suggestion(prepared.prepare, sorted(scripts))
            raise InputError(f"there is no script {prepared.prepare!r} to prepare with.{advice}")
        inputs = {"files": [self.file(source) for source in prepared.files]}
        script = scripts[prepared.prepare]
        key = _hash([fingerprint(script), _identity(inputs)])
        folder = self.add_shared("prepare", key, inputs, script=str(script))
        return Ref(f"{script.stem}.parquet", folder, f"{script.stem} ({key})")
