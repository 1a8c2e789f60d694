"""Run pages of the manual and bring their shown output and figures up to date.

    python -m tools.run_page docs/guides/PAGE.md ...

The tests run the same pages, and only compare. CONTRIBUTING.md says how to write a page's blocks.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from tools.shown_output import matches, refreshed

ROOT = Path(__file__).resolve().parents[1]

_BLOCK = re.compile(
    r'^```(?P<language>\w+)(?: title="(?P<file>[^"]+)")?\n(?P<text>.*?)^```$'
    r"(?:\n+```output\n(?P<output>.*?)^```$)?",
    re.DOTALL | re.MULTILINE,
)
_COMMAND = re.compile(r"^\$ (?P<command>(?:.*\\\n)*.*)\n(?P<shown>(?:(?!\$ ).*\n)*)", re.MULTILINE)
_FIGURE = re.compile(r"^<!-- figure: (?P<made>\S+) -->\n!\[[^\]]*\]\((?P<kept>[^)]+)\)", re.MULTILINE)
_SHOW_CODE = "echo $?"


class PageError(Exception):
    """A page's command failed, or did not make a figure that the page shows."""


@dataclass(frozen=True)
class Shown:
    """Lines that a page shows between the offsets `span`, beside those that `source` gave."""

    source: str
    span: tuple[int, int]
    lines: list[str]
    printed: list[str]

    @property
    def is_true(self) -> bool:
        return not self.lines or matches(self.lines, self.printed)


def has_examples(page: str) -> bool:
    return any(block["file"] or block["language"] in ("console", "python") for block in _BLOCK.finditer(page))


def run(page: str, folder: Path) -> list[Shown]:
    """Follow a page from top to bottom, in an empty folder that is given a copy of the examples."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    shown = [each for block in _BLOCK.finditer(page) for each in _follow(block, folder)]
    for figure in _FIGURE.finditer(page):
        if not (folder / figure["made"]).is_file():
            raise PageError(f"no command made {figure['made']}")
    return shown


def update(path: Path) -> None:
    page = path.read_text()
    with tempfile.TemporaryDirectory() as folder:
        for shown in reversed(run(page, Path(folder))):
            if not shown.is_true:
                lines = "".join(f"{line}\n" for line in refreshed(shown.lines, shown.printed))
                page = page[: shown.span[0]] + lines + page[shown.span[1] :]
        for figure in _FIGURE.finditer(page):
            shutil.copyfile(Path(folder, figure["made"]), path.parent / figure["kept"])
    path.write_text(page)


def _follow(block: re.Match[str], folder: Path) -> Iterator[Shown]:
    text = block["text"]
    if name := block["file"]:
        if name.startswith("examples/"):
            yield Shown(name, block.span("text"), text.splitlines(), (ROOT / name).read_text().splitlines())
        else:
            (folder / name).write_text(text)
    elif block["language"] == "python":
        finished = _execute([sys.executable, "-c", text], folder)
        if finished.returncode:
            raise PageError(f"{text}\n{finished.stderr}")
        if block["output"]:
            yield Shown(
                text, block.span("output"), block["output"].splitlines(), finished.stdout.splitlines()
            )
    elif block["language"] == "console":
        yield from _type_commands(text, block.start("text"), folder)


def _type_commands(text: str, offset: int, folder: Path) -> Iterator[Shown]:
    steps = list(_COMMAND.finditer(text))
    code = 0
    for step, following in zip(steps, [*steps[1:], None], strict=True):
        if step["command"] == _SHOW_CODE:
            printed = str(code)
        else:
            finished = _execute(["bash", "-ec", step["command"]], folder)
            code, printed = finished.returncode, finished.stdout or finished.stderr
            if code and not (following and following["command"] == _SHOW_CODE and following["shown"]):
                raise PageError(f"$ {step['command']}\n{finished.stdout}{finished.stderr}")
        span = (offset + step.start("shown"), offset + step.end("shown"))
        yield Shown(f"$ {step['command']}", span, step["shown"].splitlines(), printed.splitlines())


def _execute(words: list[str], folder: Path) -> subprocess.CompletedProcess[str]:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        words,
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or sys.exit(__doc__):
        try:
            update(Path(name))
        except (OSError, PageError) as error:
            sys.exit(f"{name}: {error}")
