"""A result as one HTML page that needs no other file and runs no script."""

import base64
from collections.abc import Callable, Sequence
from importlib import metadata, resources
from typing import Any

import jinja2

from jaxmv.cli.document import Block
from jaxmv.cli.wording import printable


def page(blocks: Sequence[Block], cautions: Sequence[str], png: Callable[[Any], bytes]) -> str:
    """The page. The first block is its title, and `png` renders a `Picture`'s `draw`."""
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=printable,
    )
    template = resources.files("jaxmv.cli").joinpath("report.html").read_text("utf-8")
    return environment.from_string(template).render(
        title=blocks[0],
        blocks=[(type(block).__name__, block) for block in blocks[1:]],
        cautions=cautions,
        encoded=lambda picture: base64.b64encode(png(picture.draw)).decode(),
        version=metadata.version("jaxmv"),
    )
