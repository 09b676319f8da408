"""A message speaks in the words of its front end: flags on the command line, else arguments."""

import ast
import re
from pathlib import Path

import pytest

import jaxcd
from jaxcd.cli import main
from jaxcd.errors import on_command_line, option, option_form, options
from jaxcd.needs import Need
from jaxcd.questions.commands import COMMANDS

PACKAGE = Path(jaxcd.__file__).parent
# Only the command line reaches these.
COMMAND_LINE = re.compile(r"errors|flags|dispatch|parsing|cli|command|docstrings|tables|/show/")


def calls_and_texts():
    for path in PACKAGE.rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        docstrings = {id(x.value) for x in ast.walk(tree) if isinstance(x, ast.Expr)}
        for node in ast.walk(tree):
            if id(node) not in docstrings:
                yield path.relative_to(PACKAGE).as_posix(), node


@pytest.mark.parametrize(
    ("spell", "as_flag", "as_argument"),
    [
        (lambda: option("max_work"), "--max-work", "max_work"),
        (lambda: option("overwrite", True), "--overwrite", "overwrite=True"),
        (lambda: option("header", False), "--no-header", "header=False"),
        (lambda: option("policy", "plan"), "--policy plan", "policy='plan'"),
        (lambda: option_form("demands"), "--demand A,B,RATE", "demands=[(a, b, rate)]"),
        (lambda: options(queue=0, flights=2.5), "--queue 0 --flights 2.5", "queue=0, flights=2.5"),
        (lambda: Need.PLAN.words, "--policy plan", "policy='plan'"),
    ],
)
def test_an_option_is_spelled_as_its_user_writes_it(spell, as_flag, as_argument):
    with on_command_line():
        assert spell() == as_flag
    assert spell() == as_argument


def test_a_warning_names_the_argument_and_points_at_the_caller(file, capsys):
    path = file("source,target,length\nA,B,52000\nB,C,61000\n")
    with pytest.warns(jaxcd.JaxcdWarning, match="length_unit='m'") as notices:
        jaxcd.Network.load(path)
    assert [x.filename for x in notices] == [__file__]
    assert main(["topology", str(path)]) == 0 and "--length-unit m" in capsys.readouterr().err


def test_every_option_in_a_message_exists_and_no_flag_is_spelled_out():
    known = {name for x in COMMANDS.values() for name in x.flags} | {"paths"}
    named, spelled_out = set(), []
    for path, node in calls_and_texts():
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("option", "option_form"):
            named |= {x.value for x in node.args[:1] if isinstance(x, ast.Constant)}
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
        if is_text and re.search(r"(?<!jaxcd learn )--[a-z]", node.value):
            spelled_out.append(path)
    assert len(named) > 30 and named <= known
    in_tables = [x for x in spelled_out if x.endswith(("table.py", "__init__.py"))]
    assert {x for x in spelled_out if not COMMAND_LINE.search(x) and x not in in_tables} == set()
