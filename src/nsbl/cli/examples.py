"""`nsbl example`. An example is a folder with NAME.toml, whose opening comment describes it."""

import itertools
from pathlib import Path

from nsbl.cli.display import say, show_table
from nsbl.errors import InputError, listing, suggest

_HOME = Path(__file__).parent.parent / "examples"


def _names() -> list[str]:
    return sorted(path.stem for path in _HOME.glob("*/*.toml"))


def _comment(name: str) -> list[str]:
    lines = (_HOME / name / f"{name}.toml").read_text(encoding="utf-8").splitlines()
    return [line[2:] for line in itertools.takewhile(lambda line: line.startswith("#"), lines)]


def _has_data(name: str) -> bool:
    return any((_HOME / name).glob("*.[ct]sv"))


def list_examples() -> None:
    rows = [
        [name, "included" if _has_data(name) else "download", _comment(name)[0]]
        for name in _names()
    ]
    show_table(["Example", "Data", "Question"], rows)
    say("Copy one out with: nsbl example NAME DIR")


def copy_example(name: str, folder: Path) -> None:
    if name not in _names():
        remedy = suggest(name, _names()) + f"The examples are {listing(_names())}."
        raise InputError("example", f'there is none called "{name}"', remedy)
    files = {folder / path.name: path.read_bytes() for path in (_HOME / name).iterdir()}
    try:
        for target, content in files.items():
            if target.exists() and target.read_bytes() != content:
                raise InputError(
                    str(target), "it exists, and differs from the example", "Choose another folder."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for target, content in files.items():
            target.write_bytes(content)
    except OSError as error:
        raise InputError(
            str(folder), f"it cannot be written ({error.strerror})", "Choose another folder."
        ) from None
    for line in _comment(name):
        say(line)
    say(
        f"{'Fit it' if _has_data(name) else 'Put the data beside it, and fit it'} "
        f"with: nsbl fit {folder / name}.toml"
    )
