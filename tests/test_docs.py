"""The manual: its examples run and print what it quotes, and its links lead somewhere.

Each page's examples run in order, in one folder that has a copy of `examples`. Python blocks run,
and so do the `jaxcd` lines of `sh` blocks. A block whose first line is `# NAME.csv` or
`# NAME.toml` is saved as that file. A comment on the line before a block marks it:

    <!-- not run -->              an example that is too dear, or needs what the tests lack
    <!-- output -->               a `text` block with all that the block before it prints
    <!-- output: parts 1, -1 -->  only those parts of it; blank lines separate the parts
    <!-- output: notices -->      the command's notices, and then its output (or its parts)

A quoted output is compared with the real one. The numbers of tables must agree in order, and those
of sentences must be printed somewhere. Two numbers agree if their ± intervals overlap, or, without
a ±, if they are within 5%. Numbers in notices and in lines about samples are not compared. Half of
the words must be there, so a message can be reworded.

Never type an output. Leave its block empty, and fill or refresh the blocks of a page with

    REFRESH=1 scripts/test tests/test_docs.py -m slow -k tutorial

`REFRESH=all` also runs the examples that are marked as not run but have an output. Afterwards,
check that the text around each block still holds. A search whose output is not quoted gets little
work here, since its own tests judge what it finds.
"""

import os
import re
import shlex
import shutil
from pathlib import Path

import pytest

import jaxcd
from jaxcd.cli import parse
from jaxcd.questions.commands import COMMANDS
from scripts import reference_pages
from tests.support.manual import anchors, differences, examples, without_code
from tests.test_docstrings import PUBLIC

ROOT = Path(__file__).parents[1]
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
WITH_EXAMPLES = [page for page in PAGES if re.search("```python|\njaxcd ", page.read_text())]
REFRESH = os.environ.get("REFRESH")


def name_of(page):
    return str(page.relative_to(ROOT)).removeprefix("docs/")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=name_of)
def test_examples_print_what_is_quoted(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    names, faults = {}, []
    for index, example in enumerate(examples(page.read_text())):
        if not (example.runs or (REFRESH == "all" and example.output)):
            continue
        real = example.run(names)
        if example.output and REFRESH:
            text = page.read_text()
            start, end = examples(text)[index].output.span("text")
            page.write_text(text[:start] + real + text[end:])
        elif example.output and (found := differences(example.output["text"], real)):
            faults.append(f"{example.code}{'; '.join(found)}. It prints:\n{real}")
    assert not faults, "\n".join([*faults, "The top of this file says how to refresh outputs."])


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=name_of)
def test_commands_parse_even_if_they_are_not_run(page):
    for example in examples(page.read_text()):
        assert not example.output or example.output["text"], f"no output yet: {example.code}"
        for line in example.commands():
            if "--help" not in line:
                parse(shlex.split(line, comments=True)[1:])


QUOTED = """node   v               q
0      3.100 ± 0.010   0.65
1      1,200 ± 30      2e-04
The best cutoff is 990 slots.
jaxcd: the queue loses 40% of the requests
Converged: 896 samples of 100 slots.
"""


@pytest.mark.parametrize(
    ("old", "new", "agrees"),
    [
        ("3.100", "3.115", True),
        ("3.100", "3.130", False),
        ("3.100", "-3.100", False),
        ("1,200", "1,300", False),
        ("1,200 ± 30", "(1.21 ± 0.03)e3", True),
        ("1,200 ± 30", "(1.21 ± 0.03)e4", False),
        ("0.65", "0.75", False),
        ("2e-04", "2e-05", False),
        ("\n0 ", "\n2 ", False),
        ("1      1,200 ± 30      2e-04\n", "", False),
        ("990", "500", False),
        ("The best cutoff is 990 slots.", "With 990 slots, the cutoff does best.", True),
        ("the queue loses 40% of the requests", "add a queue, since 2 in 5 are lost", True),
        ("896", "2,048", True),
        ("Converged", "NOT CONVERGED", False),
    ],
)
def test_an_output_may_differ_by_noise_and_wording_alone(old, new, agrees):
    assert (differences(QUOTED, QUOTED.replace(old, new)) == []) == agrees


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!http)([^)]+)\)", without_code(page.read_text())):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target.read_text())):
            broken.append(link)
    assert broken == []


def test_every_page_is_in_the_index_and_in_the_menu_of_the_site():
    pages = {name_of(page) for page in MANUAL} - {"index.md"}
    for listing in (ROOT / "docs" / "index.md", ROOT / "mkdocs.yml"):
        assert pages - set(re.findall(r"[\w/-]+\.md", listing.read_text())) == set(), listing.name


def test_the_generated_reference_is_up_to_date():
    stale = [
        path.name for path, text in reference_pages.pages().items() if path.read_text() != text
    ]
    assert not stale, (
        "a flag or a docstring has changed: run scripts/reference, and commit the pages"
    )


@pytest.mark.parametrize("command", COMMANDS.values(), ids=lambda command: command.name)
def test_a_command_is_in_the_reference_with_all_its_flags(command):
    assert f"\n| `{command.name}` |" in (ROOT / "docs" / "reference.md").read_text()
    sections = re.split(r"\n#+ ", (ROOT / "docs" / "commands.md").read_text())
    (own,) = (x for x in sections if x.startswith(f"`jaxcd {command.name}`"))
    linked = re.findall(r"\[([\w ]+)\]\(#", own)
    shared = [x for x in sections if x.partition("\n")[0].lower() in linked]
    listed = set(re.findall(r"^\| `(--[\w-]+)", "\n".join([own, *shared]), re.MULTILINE))
    listed -= set(re.findall(r"--[\w-]+", " ".join(re.findall(r"\(without `.*?\)", own))))
    assert listed == {flag.flag for flag in command.flags.values()}


def test_every_public_name_is_in_the_reference():
    headings = re.findall(r"^#+ .*`(.*)`", (ROOT / "docs" / "python.md").read_text(), re.MULTILINE)
    assert {*jaxcd.__all__, *PUBLIC} - set(headings) == set()


def test_the_files_in_the_contributors_guide_exist():
    paths = re.findall(r"`(\w+/[\w/.]*)`", (ROOT / "docs" / "architecture.md").read_text())
    assert len(paths) > 40
    assert [x for x in paths if not ((ROOT / x).exists() or (ROOT / "jaxcd" / x).exists())] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_placeholder_is_left(page):
    assert re.findall(r"@[A-Z]+@|TODO", page.read_text()) == []
