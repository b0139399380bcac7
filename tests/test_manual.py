"""The manual's examples run, and its lists are whole."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bidr_geo.cli.main import cli
from tests.conftest import require
from tests.support.reading import Layer, layer_names, raster

ROOT = Path(__file__).parents[1]
PAGES = {page: page.read_text("utf-8") for page in sorted((ROOT / "docs").glob("*.md"))}
EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(PAGES[p])], ids=lambda p: p.name
)
def test_the_examples_run(demo, tmp_path, page):
    if "```sh" in PAGES[page]:
        require(shutil.which("sh"), "sh")
    shutil.copytree(demo / "simulated_archive", tmp_path / "out" / "simulated_archive")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in EXAMPLE.findall(PAGES[page]):
        shell = ["sh", "-ec"] if language == "sh" else [sys.executable, "-c"]
        done = subprocess.run(
            [*shell, code],
            cwd=tmp_path,
            env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, code + done.stderr


def test_every_flag_is_in_the_manual():
    manual = "".join(PAGES.values())
    flags = [
        p.opts + p.secondary_opts
        for c in cli.commands.values()
        for p in c.params
        if p.opts[0].startswith("-")
    ]
    assert len(flags) > 50
    assert [names for names in flags if not any(name in manual for name in names)] == []


def test_every_layer_field_and_band_is_in_the_manual(demo):
    names = {name for path in demo.glob("*.tif") for name in raster(path).names}
    for path in [demo / "coverage.gpkg", *demo.glob("*901*.gpkg")]:
        for layer in layer_names(path):
            names |= {layer, *Layer(path, layer).fields}
    assert len(names) > 80
    assert [name for name in names if f"`{name}`" not in PAGES[ROOT / "docs" / "outputs.md"]] == []


def test_links_lead_somewhere():
    for page, text in (
        PAGES | {ROOT / "README.md": (ROOT / "README.md").read_text("utf-8")}
    ).items():
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            linked = page.parent / target if target else page
            assert linked.exists(), (page, target)
            titles = re.findall(r"(?m)^#+ (.*)", linked.read_text("utf-8", "replace").lower())
            anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
            assert anchor in ("", *anchors), (page, anchor)
