"""The code in the README and the manual runs, and the reference is current."""

import json
import re
import shlex
from concurrent.futures import ThreadPoolExecutor

import jax
import matplotlib
import pytest

from tools import reference, surface

PAGES = [reference.ROOT / "README.md", *sorted((reference.ROOT / "docs").glob("*.md"))]
GPU = reference.ROOT / "notebooks" / "gpu.ipynb"  # only commands, for another machine
# Examples run beside the tests that compile the same programs.
GROUPS = {
    "README": "transport",
    "ports": "port_choice",
    "returns": "productivity",
    "aggregates": "productivity",
    "cost": "transport",
    "framework": "productivity",
    "own_model": "estimation",
}


def blocks(path, language):
    return re.findall(rf"^```{language}\n(.*?)^```", path.read_text("utf-8"), re.M | re.S)


def cases(paths):
    for path in paths:
        group = GROUPS.get(path.stem, path.stem.partition("-")[0])
        marks = [pytest.mark.xdist_group(group)] + [pytest.mark.optimised] * (group == "investment")
        yield pytest.param(path, id=path.name, marks=marks)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run pieces of code in one namespace, as a user would: JAX's own default is 32 bits."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")

    def run_all(pieces, name):
        namespace = {"__name__": "__main__", "display": repr}
        for piece in pieces:
            exec(compile(piece, name, "exec"), namespace)
        return namespace

    # The tests' own 64-bit setting belongs to their thread.
    with ThreadPoolExecutor(1) as thread:
        yield lambda *arguments: thread.submit(run_all, *arguments).result()
    jax.config.update("jax_enable_x64", False)


@pytest.mark.slow
@pytest.mark.parametrize("page", [*cases(page for page in PAGES if blocks(page, "python"))])
def test_a_pages_examples_run(page, run):
    assert len(run(blocks(page, "python"), page.name)) > 3


@pytest.mark.parametrize("page", [*PAGES, GPU], ids=lambda page: page.name)
def test_the_commands_shown_exist_with_their_options(page):
    commands = dict(surface.commands())
    lines = "\n".join(blocks(page, "sh")).replace("\\\n", " ")
    if page == GPU:
        cells = [x for x in json.loads(page.read_text())["cells"] if x["cell_type"] == "code"]
        lines = "\n".join(line.lstrip("!") for cell in cells for line in cell["source"])
    for line in re.findall(r"(?:^|/| )(infrajax [a-z][^|&>\n]*)", lines, re.M):
        words = shlex.split(line, comments=True)
        name = next(name for name in (" ".join(words[:3]), " ".join(words[:2])) if name in commands)
        known = {
            flag
            for option in commands[name].params
            for flag in (*option.opts, *option.secondary_opts)
        }
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known, line


def test_the_reference_pages_match_the_code():
    for name, text in (
        ("api.md", reference.api_page()),
        ("commands.md", reference.commands_page()),
    ):
        written = (reference.ROOT / "docs" / name).read_text("utf-8")
        assert written == text, "Write them again: python -m tools.reference"
