"""Runs each page's examples in order, in one folder.

Python blocks run, and so do the `jaxcd` lines of shell blocks. A block whose first line is
`# NAME.csv` or `# NAME.toml` is saved as that file. "<!-- not run -->" exempts the next block.
Designing and learning get little work here, since their own tests judge what they find.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from jaxcd.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\n)?```(\w*)\n(.*?)```", re.DOTALL)
WITH_EXAMPLES = [page for page in PAGES if re.search("```python|\njaxcd ", page.read_text())]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    names = {}
    for exempt, language, text in BLOCK.findall(page.read_text()):
        if exempt:
            continue
        if file := re.match(r"# (\w+\.(?:csv|toml))\n", text):
            Path(file[1]).write_text(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            for line in re.findall(r"^jaxcd .*", text.replace("\\\n", ""), re.MULTILINE):
                if re.match("jaxcd (design|learn)", line) and "--max-work" not in line:
                    line += " --max-work 1e6"
                assert main(shlex.split(line, comments=True)[1:]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_files_in_the_contributors_guide_exist():
    paths = re.findall(r"`(\w+/[\w/.]*)`", (ROOT / "docs" / "architecture.md").read_text())
    assert len(paths) > 40
    assert [x for x in paths if not ((ROOT / x).exists() or (ROOT / "jaxcd" / x).exists())] == []
