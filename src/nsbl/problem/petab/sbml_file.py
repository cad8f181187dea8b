"""Opening an SBML file, and refusing what cannot be followed."""

import re
from pathlib import Path
from typing import Any

from nsbl import limits
from nsbl.errors import InputError

_HARMLESS_PACKAGES = ("layout", "render", "l3v2extendedmath")


def read_document(path: Path) -> Any:
    import libsbml

    content = path.read_bytes()
    declared = re.match(rb"<\?xml[^>]*encoding=.([\w-]+)", content)
    encoding = declared[1].decode() if declared else "utf-8-sig"
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else encoding)
    except (UnicodeDecodeError, LookupError):
        raise InputError(path.name, "its encoding cannot be read", "Save it as UTF-8.") from None
    if "<!DOCTYPE" in text or "<!ENTITY" in text:  # which alone could name something to fetch
        fault = "a DOCTYPE is not supported, and SBML needs none"
        raise InputError(path.name, fault, "Remove it, and write any entities out.")
    depth = 0
    for tag in re.finditer(r"</?apply\b", text):  # libSBML's parser recurses, and would crash
        if (depth := depth + (-1 if "/" in tag[0] else 1)) > 10 * limits.NESTING:
            raise InputError(path.name, "its mathematics is nested too deeply", "Flatten it.")
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"^<\?xml[^>]*>", "", text)
    document = libsbml.readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
            fault = f"this is not valid SBML: {error.getShortMessage()}"
            raise InputError(
                f"{path.name}, line {error.getLine()}", fault, "Export the model again."
            )
    if document.getModel() is None:
        raise InputError(path.name, "it holds no model", "Export the model again.")
    _refuse_unsupported(document, path.name)
    return document


def _refuse_unsupported(document: Any, place: str) -> None:
    model, found = document.getModel(), {}
    for event in model.getListOfEvents():
        name = f"the event {event.getId()}".strip()
        if event.isSetDelay():
            found[f"the delay of {name}"] = (
                "Let the event store the time in a parameter, and add a second event for when "
                "that time plus the delay has come."
            )
        if event.isSetPriority():
            found[f"the priority of {name}"] = (
                "Remove it if no two events fire at once, or else merge those events into one."
            )
    for _ in model.getListOfConstraints():
        found["a constraint"] = "Remove it from the file, since it does not change the motion."
    for reaction in (r for r in model.getListOfReactions() if r.getFast()):
        found[f"the fast reaction {reaction.getId()}"] = (
            "Make it an ordinary reaction with large rate constants, or an algebraic rule."
        )
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        if plugin.getPackageName() not in _HARMLESS_PACKAGES:
            found[f"the package {plugin.getPackageName()}"] = (
                "Export the model as plain SBML, flattening it first if it has submodels."
            )
    for what, remedy in found.items():
        raise InputError(place, f"{what} is not supported", remedy)
