"""The report: one HTML file with its style and figures inside, and no script."""

import functools
from collections.abc import Mapping
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from threadpoolctl import threadpool_limits

from nsbl.output.contents import Contents
from nsbl.output.report.answer import answer, background
from nsbl.text import printable


def render(contents: Contents, answers: Mapping[str, Any] | None = None) -> str:
    from nsbl.output.report.gallery import gallery
    from nsbl.output.report.pictures import house_style
    from nsbl.output.report.sections import sections

    with house_style(), threadpool_limits(1):
        further, figures = sections(answers or {}), gallery(contents)
    page = _templates().get_template("page.html")
    return page.render(**answer(contents), **background(contents), figures=figures, further=further)


def render_answer(contents: Contents) -> str:
    """For a notebook: a fragment without figures, whose style reaches nothing outside it."""
    return _templates().get_template("notebook.html").render(answer(contents))


def _probability(value: float) -> str:
    """No estimate from draws warrants a flat 0 or 1."""
    return ">0.999" if value > 0.999 else "<0.001" if value < 0.001 else f"{value:.3f}"


def _visible(value: Any) -> Any:
    """Escaping leaves control characters, which can reverse the text around them."""
    is_plain = isinstance(value, str) and not isinstance(value, Markup)
    return printable(value, lines=True) if is_plain else value


@functools.cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("nsbl.output.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["probability"] = _probability
    return environment
