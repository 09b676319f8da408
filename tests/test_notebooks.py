"""The notebooks of examples/ run in a real Jupyter kernel, and show what they have stored.

After changing one, store its outputs, and check that the text around them still holds:

    REFRESH=1 scripts/test tests/test_notebooks.py -m slow
"""

import os
from pathlib import Path

import pytest

from tests.support.manual import differences

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(notebook):
    from nbclient import NotebookClient  # which the tests on the lowest versions lack

    with_pictures = {name: x for name, x in os.environ.items() if name != "MPLBACKEND"}
    client = NotebookClient(notebook, record_timing=False, startup_timeout=300)
    client.execute(cwd=EXAMPLES, env=with_pictures)
    del notebook.metadata["language_info"]
    errors = ""
    for cell in (x for x in notebook.cells if x.cell_type == "code"):
        errors += "".join(x.text for x in cell.outputs if x.get("name") == "stderr")
        cell.outputs = [x for x in cell.outputs if x.get("name") != "stderr"]
    return errors


def shown(notebook):
    """The kinds of all outputs, and the text of those that are no pictures."""
    outputs = [x for cell in notebook.cells for x in cell.get("outputs", [])]
    forms = [x.get("data") or {"text/plain": x.text} for x in outputs]
    texts = (x["text/plain"].strip() for x in forms if "image/png" not in x)
    return {kind for x in forms for kind in x}, "\n".join(texts)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_shows_what_it_has_stored(path):
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    errors = run(notebook)
    if os.environ.get("REFRESH"):
        nbformat.write(notebook, path)
    kinds, text = shown(notebook)
    assert {"image/png", "text/html"} <= kinds and "not converged" not in text.lower()
    assert differences(shown(nbformat.read(path, as_version=4))[1], text) == []
    # Progress is one line that rewrites itself and is then erased. There is no notice.
    lines = [line.split("\r")[-1].strip() for line in errors.split("\n")]
    assert [x for x in lines if x and "starting over" not in x] == []
