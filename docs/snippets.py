"""Runs the commands and Python snippets of a page, in the current folder.

A block marked `output` holds what the block before it prints. A comment above it may cut that down, as in
`<!-- lines: PATTERN -->`, or name a file to show instead, as in `<!-- file: PATH; lines: PATTERN -->`.
"""

import io
import re
import runpy
import shlex
import textwrap
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from jaxaad.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(
    r"^(?:<!-- (?:file: (?P<file>\S+); )?lines: (?P<lines>[^\n]+) -->\n)?"
    r"(?P<indent> *)```(?P<language>\w*)\n(?P<text>.*?)^(?P=indent)```$",
    re.DOTALL | re.MULTILINE,
)

_WRITE_EXAMPLE = ["jaxaad", "example", "example"]
_BREAK_EXAMPLE = ["python", "docs/how-to/break_example.py"]
_TIMING = re.compile(r": done in \d")
_WIDTH = 100


def commands(text: str) -> Iterator[list[str]]:
    for line in text.replace("\\\n", " ").splitlines():
        if words := shlex.split(line, comments=True):
            yield words


def run_command(words: list[str]) -> None:
    if words == _BREAK_EXAMPLE:
        runpy.run_path(str(ROOT / words[1]), run_name="__main__")
        return
    assert words[0] == "jaxaad", f"no way to run {shlex.join(words)}"
    is_replay = words[1] == "stream" and "--at-once" not in words
    try:
        main([*words[1:], *["--at-once"] * is_replay])
    except SystemExit as end:
        if end.code:
            raise


def run_page(page: Path, names: dict[str, Any], run: Callable[[list[str]], None] = run_command) -> str:
    """Returns the page's text, with what was printed now in its `output` blocks."""
    source, printed = page.read_text(), io.StringIO()
    # A page may use the broken studies that another page tells the reader to write.
    if "broken/" in source and shlex.join(_BREAK_EXAMPLE) not in source:
        with redirect_stdout(printed):
            run(_WRITE_EXAMPLE)
            run(_BREAK_EXAMPLE)

    def replace(block: re.Match[str]) -> str:
        nonlocal printed
        text = textwrap.dedent(block["text"])
        if block["language"] == "output":
            shown = Path(block["file"]).read_text() if block["file"] else printed.getvalue()
            return source[block.start() : block.start("text")] + _excerpt(shown, block["lines"] or "") + "```"
        printed, following = io.StringIO(), BLOCK.search(source, block.end())
        shows_error = following is not None and following["text"].startswith("Error: ")
        status = None
        try:
            with redirect_stdout(printed), redirect_stderr(printed):
                if block["language"] == "python":
                    exec(text, names)
                for words in commands(text) if block["language"] == "sh" else ():
                    run(words)
        except SystemExit as end:
            status = end.code
        assert status == (2 if shows_error else None), f"{text}ended with status {status}:\n{printed.getvalue()}"
        return block[0]

    return BLOCK.sub(replace, source)


def _excerpt(printed: str, pattern: str) -> str:
    """Long sentences are wrapped, and `...` stands where lines are left out between others."""
    lines = [line.rstrip() for line in printed.splitlines() if not _TIMING.search(line)]
    kept: list[str] = []
    for line in lines:
        is_repeated_warning = line.startswith("LEAK") and line in kept
        if is_repeated_warning:
            kept.remove(line)
        if re.search(pattern, line):
            kept.append(line)
        elif line and kept[-1:] != ["..."]:
            kept.append("...")
    text = re.sub(r"\A(\s|\.\.\.\n)*\n|\A(\.\.\.\n)+|(\n\.\.\.|\n)+\Z", "", "\n".join(kept))
    assert text, f"no line matches {pattern!r} in:\n{printed}"
    is_table = re.compile(r"  |,\S+,").search
    return "".join(f"{line if is_table(line) else _wrapped(line)}\n" for line in text.splitlines())


def _wrapped(line: str) -> str:
    return textwrap.fill(line, _WIDTH, break_on_hyphens=False, break_long_words=False)
