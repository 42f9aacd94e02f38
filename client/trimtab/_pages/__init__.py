"""The HTML pages. Python works out the figures, and templates hold all the markup.

A template is named by its path in the package, so an adapter can keep one in its own folder.
"""

import functools
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import InvalidArgument
from .._words import shown

if TYPE_CHECKING:
    from jinja2 import Environment


def packaged(name: str) -> str:
    return resources.files("trimtab").joinpath(name).read_text("utf-8")


def _printable(value: Any) -> Any:
    """Markup, which is what a macro returns, is of a subclass and stays as it is."""
    return shown(value) if type(value) is str else value


@functools.cache
def _environment() -> "Environment":
    # Imported here, since most commands draw no page and should not wait for it.
    import jinja2

    return jinja2.Environment(
        loader=jinja2.FunctionLoader(packaged),
        autoescape=True,
        finalize=_printable,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def fragment(template: str, macro: str, **values: Any) -> str:
    """A part of a page, from one of a template's macros."""
    return str(getattr(_environment().get_template(template).module, macro)(**values)).strip()


def write_page(path: str, template: str, **values: Any) -> None:
    page = _environment().get_template(template).render(values)
    try:
        Path(path).write_text(page, "utf-8")
    except OSError as error:
        raise InvalidArgument(f"cannot write {path}: {error.strerror}") from None
