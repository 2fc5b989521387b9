"""Blocks as one HTML page that needs no other file and runs no script."""

import base64
import io
from collections.abc import Callable, Sequence
from importlib import metadata, resources
from typing import TYPE_CHECKING, Any

from jaxmv.report.blocks import Block
from jaxmv.report.words import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

APPENDIX = "Appendix"
_DOTS_AN_INCH = 150


def page(blocks: Sequence[Block], cautions: Sequence[str]) -> str:
    """The page. The first blocks are its title and its date, and the `cautions` end it."""
    import jinja2

    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=printable,
    )
    template = resources.files("jaxmv.report").joinpath("page.html").read_text("utf-8")
    return environment.from_string(template).render(
        title=blocks[0],
        blocks=[(type(block).__name__, block) for block in blocks[1:]],
        cautions=cautions,
        appendix=APPENDIX,
        encoded=lambda picture: base64.b64encode(image(picture.draw, "png")).decode(),
        version=metadata.version("jaxmv"),
    )


def image(draw: Callable[[], "Figure"], kind: str) -> bytes:
    """A figure as the content of a file. It is not shown."""
    import matplotlib.pyplot as plt

    with plt.ioff():
        figure, content = draw(), io.BytesIO()
    quick: Any = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
    figure.savefig(content, format=kind, dpi=_DOTS_AN_INCH, **quick)
    plt.close(figure)
    return content.getvalue()
