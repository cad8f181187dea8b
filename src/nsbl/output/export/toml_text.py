"""A problem's sections as TOML, laid out as a person would: one line for each name."""

from collections.abc import Mapping
from typing import Any

import tomli_w

from nsbl.problem.schema import SECTIONS


def to_toml(document: Mapping[str, Any]) -> str:
    blocks = []
    for name in SECTIONS:
        section = document.get(name, {})
        tables = section if isinstance(section, list) else [section]
        heading = f"[[{name}]]" if len(tables) > 1 else f"[{name}]"
        blocks += ["\n".join([heading, *_entries(table)]) for table in tables if table]
    return "\n\n".join(blocks) + "\n"


def _entries(table: Mapping[str, Any]) -> list[str]:
    return [
        tomli_w.dumps({key: 0}).removesuffix("0\n") + _value(value, key == "equations")
        for key, value in table.items()
        if value is not None
    ]


def _value(value: Any, is_block: bool = False) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_entries(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(_value(entry) for entry in value if entry is not None) + "]"
    return tomli_w.dumps({"v": value}, multiline_strings=is_block).removeprefix("v = ").rstrip()
