"""Running the commands and the code that a page shows, in the working folder."""

import contextlib
import io
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

BLOCK = re.compile(r"^```(python|sh|toml|text)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_block(language: str, text: str, names: dict[str, Any]) -> str:
    """What the block prints. TOML is saved if its first line is a comment with a file's name."""
    if language == "toml" and (named := re.match(r"# (\S+\.toml)\n", text)):
        Path(named[1]).write_text(text, encoding="utf-8")
    if language == "python":
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(text, "the manual", "exec"), names)
        return printed.getvalue()
    lines = re.findall(r"^nsbl (.*)", text, re.MULTILINE) if language == "sh" else []
    return "".join(map(_command, lines))


def _command(line: str) -> str:
    command = [sys.executable, "-X", "utf8", "-m", "nsbl", *shlex.split(line, comments=True)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=False)
    if done.returncode:
        raise RuntimeError(f"nsbl {line} failed: {done.stderr}")
    return done.stdout
