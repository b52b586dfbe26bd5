"""The manual's code runs, its links lead somewhere, and what it says of options and imports is true."""

import doctest
import importlib
import re
import shutil
import tomllib

import pytest
from needs import ROOT

from linsolve import LinearOptions
from linsolve.settings import settings_of
from sparsecp import Options, Status
from sparsecp.options import METHODS, VARIANTS, resolve

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_python_blocks_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    assert any(name in namespace for name in ("sparsecp", "gallery", "linsolve"))


def test_the_configs_are_valid():
    configs = [block for page in PAGES for block in blocks(page, "toml")]
    assert configs and all(resolve(tomllib.loads(config), {}) != Options() for config in configs)


@pytest.mark.parametrize("module", ["sparsecp.solve", "sparsecp.problems.friction", "linsolve.solver"])
def test_the_examples_in_docstrings(module):
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert attempted and not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", line.lower()).replace(" ", "-") for line in headings], (
                anchor
            )


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("options.md", [*settings_of(Options), *settings_of(LinearOptions)]),
        ("statuses.md", list(Status)),
        ("methods.md", [*METHODS, *VARIANTS]),
    ],
)
def test_everything_is_documented(page, names):
    assert [name for name in names if f"`{name}`" not in text(page)] == []
