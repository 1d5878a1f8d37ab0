"""Every notebook runs, and is stored with its plots."""

import json

import pytest

from tests.manual.test_examples import (
    GPU,
    cases,
    run,  # noqa: F401
)
from tools import reference

NOTEBOOKS = sorted(set((reference.ROOT / "notebooks").glob("*.ipynb")) - {GPU})


@pytest.mark.parametrize("notebook", [*cases(NOTEBOOKS)])
def test_a_notebook_runs_and_is_stored_small_with_its_plots(notebook, run):
    text = notebook.read_text("utf-8")
    cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    run(["".join(cell["source"]) for cell in cells], notebook.name)
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert all(output["output_type"] != "error" for output in outputs)
    assert any(kind.startswith("image/") for output in outputs for kind in output.get("data", ()))
    assert len(text) < 500_000
