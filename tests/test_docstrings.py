"""The public interface describes itself: docstrings match signatures, and help examples parse."""

import ast
import builtins
import doctest
import inspect
import shlex
from collections import Counter
from pathlib import Path

import pytest

import jaxcd
from jaxcd.cli import parse
from jaxcd.docstrings import described_arguments
from jaxcd.network.formats.text import ReadOptions
from jaxcd.parameters import PARAMETERS
from jaxcd.policies.built_in import BUILT_IN
from jaxcd.questions.commands import COMMANDS

# jaxcd makes these and a user only reads them, so they describe attributes, not arguments.
MADE_BY_JAXCD = {"Engine", "Info", "Links", "NodeView", "Parameters", "Qubit", "State"}


def is_ours(value):
    return (getattr(value, "__module__", None) or "").startswith("jaxcd")


def public(owner, prefix=""):
    """Every public function, class and method of a module or class, with its dotted name."""
    for name in getattr(owner, "__all__", dir(owner)):
        value = getattr(owner, name)
        if name.startswith("_") and name != "__call__":
            continue
        if inspect.ismodule(value) and owner is jaxcd:
            yield from public(value, f"{name}.")
        elif callable(value) and is_ours(value):
            listed = inspect.isclass(owner) or hasattr(owner, "__all__")
            if listed or value.__module__ == owner.__name__:
                yield prefix + name, value
                if inspect.isclass(value):
                    yield from public(value, f"{prefix}{name}.")


PUBLIC = dict(public(jaxcd))


def test_every_kind_of_public_name_is_found():
    kinds = "sweep Model Network.load Network.select Relaxation.__call__ werner.safe_cutoff"
    assert {*kinds.split(), "plot.curve", "policies.srs", "NodeView.pick"} <= PUBLIC.keys()


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_matches_its_signature(name):
    value = PUBLIC[name]
    text = inspect.cleandoc(value.__doc__ or "")
    if name in MADE_BY_JAXCD:
        assert "\nAttributes:\n" in text
        return
    assert "\nExample:\n" in text and doctest.DocTestParser().get_examples(text)
    if inspect.isclass(value) and issubclass(value, Exception):
        return
    signature = inspect.signature(value)
    assert "numpy." not in str(signature), "import annotations from __future__, for help()"
    assert set(described_arguments(text)) == signature.parameters.keys() - {"self"}
    if not inspect.isclass(value):
        assert ("\nReturns:\n" in text) == (signature.return_annotation not in (None, "None"))


@pytest.mark.parametrize("name", PUBLIC)
def test_an_example_that_is_not_run_defines_the_names_that_it_uses(name):
    examples = doctest.DocTestParser().get_examples(PUBLIC[name].__doc__ or "")
    if not any(x.options.get(doctest.SKIP) for x in examples):
        return
    used, defined = set(), set(dir(builtins))
    for node in ast.walk(ast.parse("".join(x.source for x in examples))):
        if isinstance(node, ast.Name):
            (used if isinstance(node.ctx, ast.Load) else defined).add(node.id)
        elif isinstance(node, ast.alias | ast.FunctionDef):
            defined.add(getattr(node, "asname", None) or node.name)
        elif isinstance(node, ast.arg):
            defined.add(node.arg)
    assert used <= defined


def test_what_stands_behind_one_argument_is_listed():
    assert all(f"`{name}`" in jaxcd.Network.load.__doc__ for name in ReadOptions.__annotations__)
    assert all(name in PARAMETERS["policy"].help for name in BUILT_IN)


def test_no_two_classes_share_a_name():
    trees = (ast.parse(x.read_text("utf-8")) for x in Path(jaxcd.__file__).parent.rglob("*.py"))
    classes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    counts = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []


@pytest.mark.parametrize("command", COMMANDS.values(), ids=lambda command: command.name)
def test_the_examples_of_a_commands_help_parse(command):
    assert len(command.examples) >= 2
    for example in command.examples:
        assert parse([command.name, *shlex.split(example)]).command == command.name
