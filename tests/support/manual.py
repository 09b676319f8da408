"""Reads the manual's pages, runs their examples, and compares outputs. See tests/test_docs.py."""

import contextlib
import io
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

from jaxcd.cli import main

_BLOCK = re.compile(
    r"^(?:<!-- (?P<mark>[^\n]*) -->\n)?```(?P<language>\w*)\n(?P<text>.*?)^```", re.S | re.M
)
_DIGITS = r"\d+(?:,\d{3}(?!\d))*(?:\.\d+)?(?:e[-+]?\d+)?"
_NUMBER = re.compile(rf"(?<![\w.])(-?{_DIGITS})%?(?: +± +({_DIGITS}))?")
_WORD = re.compile(r"[a-z]{3,}")
_EFFORT = re.compile(r"\bsamples\b|burn-in|standard error")
_UNBOUNDED_SEARCH = "jaxcd (design|learn|least-hardware|optimize|frontier)(?!.*--max-work)"
_FLOAT_NOISE = 1e-6  # single precision differs this much between processors
_SLACK = 0.05  # for a number that is printed without an error


@dataclass
class Example:
    language: str
    code: str
    runs: bool
    output: re.Match | None = None  # the block that quotes what it prints

    def run(self, names: dict) -> str:
        """What it prints, cut down to what its output block asks for."""
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            if file := re.match(r"# (\w+\.(?:csv|toml))\n", self.code):
                Path(file[1]).write_text(self.code)
            elif self.language == "python":
                exec(compile(self.code, "<example>", "exec"), names)
            else:
                for line in self.commands():
                    if not self.output and re.match(_UNBOUNDED_SEARCH, line):
                        line += " --max-work 1e6"
                    assert main(shlex.split(line, comments=True)[1:]) == 0, (line, err.getvalue())
        mark = self.output["mark"] if self.output else ""
        parts = out.getvalue().strip("\n").split("\n\n")
        parts = [parts[int(x) - (int(x) > 0)] for x in re.findall(r"-?\d+", mark)] or parts
        if "notices" in mark:
            parts.insert(0, "\n".join(re.findall("^jaxcd: .*", err.getvalue(), re.M)))
        return re.sub(" +\n", "\n", "\n\n".join(filter(None, parts)) + "\n")

    def commands(self) -> list[str]:
        lines = self.code.replace("\\\n", "") if self.language == "sh" else ""
        return re.findall(r"^jaxcd .*", lines, re.M)


def examples(page: str) -> list[Example]:
    found: list[Example] = []
    for block in _BLOCK.finditer(page):
        mark = block["mark"] or ""
        if mark.startswith("output"):
            assert found and not found[-1].output, f"no example comes before {block[0]}"
            found[-1].output = block
        else:
            found.append(Example(block["language"], block["text"], mark != "not run"))
    return found


@dataclass
class _Number:
    text: str
    value: float
    error: float

    @classmethod
    def all_in(cls, lines: list[str]) -> list["_Number"]:
        found = []
        text = re.sub(r"\((\S+) ± (\S+)\)(e[-+]?\d+)", r"\1\3 ± \2\3", "\n".join(lines))
        for match in _NUMBER.finditer(text):
            value, error = (float(x.replace(",", "")) for x in match.groups("0"))
            digits, _, power = match[1].partition("e")
            rounding = 0.5 * 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))
            error = max(error, (_FLOAT_NOISE if match[2] else _SLACK / 2) * abs(value))
            found.append(cls(match[0], value, error + rounding * ("." in digits)))
        return found

    def agrees_with(self, other: "_Number") -> bool:
        return abs(self.value - other.value) <= self.error + other.error


def _numbers(output: str) -> tuple[list[_Number], list[_Number]]:
    """Those in the rows of tables, and those in sentences."""
    rows, sentences = [], []
    for line in output.splitlines():
        if not (line.startswith("jaxcd: ") or _EFFORT.search(line)):
            is_row = "  " in line.strip() or len(_WORD.findall(line)) < 3
            (rows if is_row else sentences).append(line)
    return _Number.all_in(rows), _Number.all_in(sentences)


def differences(quoted: str, real: str) -> list[str]:
    """How a quoted output misleads about the real one."""
    (cells, said), (real_cells, _) = _numbers(quoted), _numbers(real)
    if len(cells) != len(real_cells):
        return [f"the tables have {len(real_cells)} numbers, not {len(cells)}"]
    pairs = zip(cells, real_cells, strict=True)
    found = [f"{a.text} is really {b.text}" for a, b in pairs if not a.agrees_with(b)]
    anywhere = _Number.all_in([real])
    found += [f"{x.text} is not printed" for x in said if not any(map(x.agrees_with, anywhere))]
    words, real_words = (set(_WORD.findall(x.lower())) for x in (quoted, real))
    if len(words & real_words) < len(words) / 2:
        found.append("most words differ")
    if ("not converged" in quoted.lower()) != ("not converged" in real.lower()):
        found.append("only one of the two has converged")
    return found if quoted.strip() else ["the block is empty"]


def without_code(page: str) -> str:
    return _BLOCK.sub("", page)


def anchors(page: str) -> set[str]:
    """The anchors of a page's headings, as GitHub and MkDocs make them."""
    headings = re.findall(r"^#+ (.*)", without_code(page), re.M)
    return {re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings}
