"""The manual's `console` and `python` blocks run as written, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import decomp
from models import ASSETS
from tools.model_tables import with_tables

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(console|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    }
    for language, text in BLOCK.findall(page.read_text()):
        commands = "\n".join(line[2:] for line in text.splitlines() if line.startswith("$ "))
        words = [sys.executable, "-c", text] if language == "python" else ["bash", "-ec", commands]
        finished = subprocess.run(
            words,
            cwd=tmp_path,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert finished.returncode == 0, f"{text}\n{finished.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_parameter_tables_are_those_that_the_assets_declare():
    texts = [page.read_text() for page in PAGES]
    assert texts == [with_tables(text) for text in texts], "run python tools/model_tables.py"
    for kind, asset in ASSETS.items():
        assert all(
            f"<!-- {kind} {part} -->" in "".join(texts) for part in ("parameters", "extras", "columns")
        )
        assert asset.store in asset.columns


@pytest.mark.parametrize(
    "study", sorted((ROOT / "examples" / "paper").glob("*.toml")), ids=lambda path: path.name
)
def test_the_papers_studies_load(study):
    assert len(decomp.load_study(study).scenario_names) == 35
