import runpy
from pathlib import Path

import yaml
from pydantic import TypeAdapter

from zunfold import __version__
from zunfold.config.sample import Config

ROOT = Path(__file__).parents[1]


def generated():
    return runpy.run_path(str(ROOT / "scripts/config_reference.py"))["reference"]()


def test_the_page_is_what_the_model_gives():
    remedy = "run: python scripts/config_reference.py > docs/config.md"
    assert (ROOT / "docs/config.md").read_text(encoding="utf-8") == generated(), remedy


def test_every_key_of_the_schema_is_listed_in_its_section():
    sections = {part.split()[0]: part for part in generated().split("\n## ")[1:]}
    schema = TypeAdapter(Config).json_schema()
    for name, definition in {"Config": schema, **schema["$defs"]}.items():
        for key in definition.get("properties", {}):
            assert f"\n| `{key}` |" in sections[name]
    assert "FITS extension" in sections["ReadOptions"]


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == __version__
