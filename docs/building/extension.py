"""What turns plain Markdown pages into the site, so that they need no directives of their own.

With NSBL_RENEW_DOCS set, each example's output and figure are also written back to its page.
"""

import contextlib
import os
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

import nsbl
from docs.building.running import BLOCK, run_block

_CONTENTS = ("index", "gallery/index", "how-to", "reference", "background")


def setup(app: Any) -> None:
    plt.switch_backend("agg")
    app.connect("source-read", _complete)


def _complete(app: Any, name: str, source: list[str]) -> None:
    page = Path(app.srcdir) / f"{name}.md"
    if name in _CONTENTS:
        source[0] += _table_of_contents(source[0])
    elif name == "api":
        source[0] += _reference()
    elif name == "first-fit" or name.startswith("gallery/"):
        figure = Path(app.doctreedir) / "examples" / f"{page.stem}.png"
        text = _with_output(source[0], figure)
        [link] = re.findall(rf"\(([./]*figures/{page.stem}\.png)\)", text)
        if os.environ.get("NSBL_RENEW_DOCS"):
            page.write_text(text, encoding="utf-8")
            shutil.copy(figure, page.parent / link)
        source[0] = text.replace(link, Path(os.path.relpath(figure, page.parent)).as_posix())


def _table_of_contents(text: str) -> str:
    """Of the pages that a table's cells begin with."""
    entries = re.findall(r"\| \[([^]]+)\]\(([\w/-]+)\.md\)", text)
    lines = "".join(f"{title} <{page}>\n" for title, page in entries)
    return f"\n```{{toctree}}\n:hidden:\n\n{lines}```\n"


def _reference() -> str:
    public = {name: getattr(nsbl, name) for name in nsbl.__all__ if not name.startswith("_")}
    functions = [name for name, own in public.items() if callable(own) and name.islower()]
    classes = [name for name, own in public.items() if isinstance(own, type)]
    sections = {
        "Functions": [f".. autofunction:: nsbl.{name}" for name in functions],
        "Classes": [
            f".. autoclass:: nsbl.{name}{_arguments(name)}\n   :members:" for name in classes
        ],
        "Figures": [".. automodule:: nsbl.plots\n   :members:"],
    }
    return "".join(
        f"\n## {title}\n\n```{{eval-rst}}\n" + "\n\n".join(entries) + "\n```\n"
        for title, entries in sections.items()
    )


def _arguments(name: str) -> str:
    """Users make a Problem. The others are made for them, so their arguments are not shown."""
    return "" if name == "Problem" else "()"


def _with_output(text: str, figure: Path) -> str:
    """Run the page and save its figure. Each block of text becomes what the last block printed."""
    names: dict[str, Any] = {}
    printed = ""

    def run(block: re.Match[str]) -> str:
        nonlocal printed
        if block[1] == "text":
            return "```text\n" + re.sub(r" +\n", "\n", printed.strip()) + "\n```"
        printed = run_block(block[1], block[2], names)
        return block[0]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = BLOCK.sub(run, text)
    figure.parent.mkdir(parents=True, exist_ok=True)
    plt.savefig(figure, dpi=110)
    plt.close("all")
    return text
