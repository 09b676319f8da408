"""The generated pages of the manual: every command with its flags, and every public Python name."""

import argparse
import inspect
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import jaxcd
from jaxcd.cli import TOPOLOGY_HELP
from jaxcd.questions.commands import COMMANDS
from jaxcd.questions.flags import Command, Flag, Groups

DOCS = Path(__file__).parents[1] / "docs"
_GENERATED = "<!-- Written by scripts/reference. Change the flags or docstrings, not this file. -->"
_COMMANDS_INTRO = """\
This page lists every command with every flag, as `jaxcd COMMAND --help` does. The
[reference](reference.md#commands) has the fields of `--json`, and the exit codes."""
_PYTHON_INTRO = """\
This page has the docstring of every public name, as `help(name)` does. Each name is an attribute of
the package `jaxcd`. The [reference](reference.md#python) groups the names by what they are for."""


def _prose(text: str) -> str:
    """Plain text as Markdown, with its flags as code."""
    parts = re.split(r"(`[^`]*`)", text)
    for i in range(0, len(parts), 2):
        escaped = re.sub(r"\*", r"\\*", parts[i]).replace("<", "&lt;")
        parts[i] = re.sub(r"(?<![\w-])--[a-z][a-z-]*", r"`\g<0>`", escaped)
    return "".join(parts)


def _table(headings: tuple[str, str], rows: Iterable[tuple[str, str]]) -> str:
    lines = [headings, ("---", "---"), *rows]
    return "\n".join("| " + " | ".join(x.replace("|", r"\|") for x in row) + " |" for row in lines)


def _usage(flag: Flag) -> str:
    if flag.action is argparse.BooleanOptionalAction:
        return f"`{flag.flag}`, `--no-{flag.flag[2:]}`"
    return (
        f"`{flag.flag} {flag.metavar}`" if flag.action in ("store", "append") else f"`{flag.flag}`"
    )


def _flag_table(title: str, flags: list[Flag]) -> str:
    return _table((title, "meaning"), ((_usage(x), _prose(x.help)) for x in flags))


def _shared_flags() -> Groups:
    """The flags that most commands take, under their headings."""
    every = [(t, x) for c in COMMANDS.values() for t, flags in c.groups.items() for x in flags]
    counts = Counter((title, flag.flag, flag.help) for title, flag in every)
    shared: Groups = {}
    for title, flag in every:
        if counts.pop((title, flag.flag, flag.help), 0) > len(COMMANDS) / 2:
            shared.setdefault(title, []).append(flag)
    return shared


def _command(command: Command, shared: Groups) -> Iterator[str]:
    yield f"## `jaxcd {command.name}`"
    yield _prose(f"Show {command.summary}. {command.note}".strip())
    usage = f"Usage: `jaxcd {command.name} {command.subject} [options]`."
    if name := command.function:
        usage += f" In Python, it is [`jaxcd.{name}`](python.md#{name})."
    yield usage
    examples = "".join(f"jaxcd {command.name} {x}\n" for x in command.examples)
    yield f"<!-- not run -->\n```sh\n{examples}```"
    links = []
    for title, flags in command.groups.items():
        common = {(x.flag, x.help) for x in shared.get(title, [])}
        left_out = common - {(x.flag, x.help) for x in flags}
        if len(left_out) < len(common) / 2:
            but = ", ".join(
                f"`{x}`" for x in sorted({x for x, _ in left_out} - {x.flag for x in flags})
            )
            links.append(f"[{title}](#{title.replace(' ', '-')})" + f" (without {but})" * bool(but))
            flags = [x for x in flags if (x.flag, x.help) not in common]
        if flags:
            yield _flag_table(title, flags)
    if links:
        yield f"It also takes these groups of shared flags: {', '.join(links)}."


def _commands_page() -> Iterator[str]:
    shared = _shared_flags()
    yield from ("# Commands", _GENERATED, _COMMANDS_INTRO)
    rows = ((f"[`{x}`](#jaxcd-{x})", _prose(c.summary)) for x, c in COMMANDS.items())
    yield _table(("command", "what it shows"), rows)
    yield f"`TOPOLOGY` is {_prose(TOPOLOGY_HELP)}. `jaxcd --version` prints the version."
    for command in COMMANDS.values():
        yield from _command(command, shared)
    yield "## Shared flags"
    for title, flags in shared.items():
        yield from (f"### {title.capitalize()}", _flag_table("flag", flags))


def _docstring(value: object) -> Iterator[str]:
    """A docstring in Google's style, as Markdown."""
    text = inspect.cleandoc(value.__doc__ or "")
    summary, *sections = re.split(r"^([A-Z]\w+):\n(?=    )", text, flags=re.M)
    yield _prose(summary.strip())
    for title, indented in zip(sections[::2], sections[1::2], strict=True):
        body = re.sub(r"^    ", "", indented, flags=re.M).strip()
        if title in ("Args", "Attributes"):
            entries = (x.split(":", 1) for x in re.split(r"\n(?=\S)", body))
            rows = ((f"`{name}`", _prose(" ".join(phrase.split()))) for name, phrase in entries)
            yield _table(("argument" if title == "Args" else "attribute", "meaning"), rows)
        elif title == "Example":
            code = re.sub(r" *# doctest:.*", "", body)
            yield f"```pycon\n{code}\n```"
        else:
            yield f"**{title}:** {_prose(body)}"


def _signature(name: str, function: object) -> str:
    """Without annotations, since the table of arguments says what each one takes."""
    assert callable(function)
    given = inspect.signature(function).parameters.values()
    arguments = [x.replace(annotation=x.empty) for x in given if x.name != "self"]
    text = re.sub(r"<function ([\w.]+) at \w+>", r"\1", str(inspect.Signature(arguments)))
    return f"`{name}{text}`"


def _is_ours(value: object) -> bool:
    return (getattr(value, "__module__", None) or "").startswith("jaxcd")


def _members(owner: type) -> Iterator[tuple[str, object]]:
    """The public properties and methods of a class, but for those that Python gives it."""
    found = {
        k: v for base in reversed(owner.__mro__) if _is_ours(base) for k, v in vars(base).items()
    }
    for name, value in sorted(found.items()):
        if not name.startswith("_") or name == "__call__":
            yield name, getattr(owner, name) if isinstance(value, classmethod) else value


def _entry(name: str, value: object, level: str) -> Iterator[str]:
    yield f"{level} {'class ' * inspect.isclass(value)}`{name}`"
    if not inspect.isclass(value) or "\nArgs:\n" in (inspect.getdoc(value) or ""):
        yield _signature(name, value)
    yield from _docstring(value)
    if inspect.isclass(value):
        members = dict(_members(value))
        facts = [
            (f"`{key}`", _prose(" ".join(x.__doc__.split())))
            for key, x in members.items()
            if (isinstance(x, property) or hasattr(x, "attrname")) and x.__doc__
        ]
        if facts:
            yield _table(("property", "meaning"), facts)
        for key, x in members.items():
            if inspect.isroutine(x) and callable(x) and _is_ours(x):
                yield from _entry(f"{name}.{key}", x, level + "#")


def _python_page() -> Iterator[str]:
    yield from ("# The Python interface", _GENERATED, _PYTHON_INTRO)
    public = {name: getattr(jaxcd, name) for name in jaxcd.__all__}
    modules = {name: x for name, x in public.items() if inspect.ismodule(x)}
    for title, is_class in (("Functions", False), ("Classes", True)):
        yield f"## {title}"
        for name, value in public.items():
            if name not in modules and inspect.isclass(value) == is_class:
                yield from _entry(name, value, "###")
    for name, module in modules.items():
        yield f"## Module `{name}`"
        yield from _docstring(module)
        own = [
            k for k, x in vars(module).items() if getattr(x, "__module__", "") == module.__name__
        ]
        for key in getattr(module, "__all__", own):
            if not key.startswith("_") and callable(value := getattr(module, key)):
                yield from _entry(f"{name}.{key}", value, "###")


def pages() -> dict[Path, str]:
    parts = {"commands.md": _commands_page(), "python.md": _python_page()}
    return {DOCS / name: "\n\n".join(filter(None, x)) + "\n" for name, x in parts.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
