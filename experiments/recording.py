"""Results kept in a JSON file between runs, and the tables and figures made from them."""

import argparse
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxmv._files import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
NOT_RUN = "not run"


class Results(dict[str, Any]):
    """Results by name. Each is saved as it arrives, so an interrupted run keeps what it had."""

    def __init__(self, path: Path) -> None:
        try:
            super().__init__(json.loads(path.read_text("utf-8")) if path.exists() else {})
        except (OSError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is not a results file: move it, or pass --output") from error
        self.path = path

    def keep(self, name: str, result: Any) -> None:
        """Add or replace one result."""
        self[name] = result
        with atomic_write(self.path) as file:
            json.dump(self, file, indent=1)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    """A Markdown table that also lines up in a terminal. Columns after the text are set right."""
    lines = [header, *rows]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]

    def line(cells: Sequence[str]) -> str:
        pads = (str.ljust if k < text_columns else str.rjust for k in range(len(widths)))
        return f"| {' | '.join(p(c, w) for p, c, w in zip(pads, cells, widths, strict=True))} |"

    rule = ["-" * (w - 1) + ("-" if k < text_columns else ":") for k, w in enumerate(widths)]
    return "\n".join(map(line, [header, rule, *lines[1:]]))


def filled(page: str, blocks: Mapping[str, str]) -> str:
    """`page` with each block between its `<!-- begin NAME -->` and `<!-- end NAME -->`."""
    for name, block in blocks.items():
        begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
        found = re.search(f"{re.escape(begin)}(.*?){re.escape(end)}", page, re.DOTALL)
        if not found:
            raise ValueError(f"the page has no place for {name!r}: add {begin} and {end}")
        page = f"{page[: found.start(1)]}\n\n{block}\n\n{page[found.end(1) :]}"
    return page


def write_page(page: Path, blocks: Mapping[str, str]) -> None:
    """Replace these blocks of a page of the docs."""
    text = filled(page.read_text("utf-8"), blocks)
    with atomic_write(page) as file:
        file.write(text)
    print(f"Wrote {page}")


def command(name: str, about: str | None, docs: bool = False) -> argparse.ArgumentParser:
    """The options that every experiment has, and `--write-docs` if it has tables there."""
    result = argparse.ArgumentParser(
        f"python -m experiments.{name}",
        description=about,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    result.add_argument(
        "--output", type=Path, default=Path("results"), help="the folder to write to (results)"
    )
    form = result.add_mutually_exclusive_group()
    form.add_argument("--quick", action="store_true", help="a small form, to see that it runs")
    if docs:
        form.add_argument("--write-docs", action="store_true", help="rewrite the docs' tables")
    return result


def output_stem(name: str, command: argparse.ArgumentParser, options: Any) -> Path:
    """Where to write, less the suffix. A quick run cannot replace the results of a full one."""
    try:
        options.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        command.error(f"--output {options.output} must be a folder ({error.strerror})")
    return Path(options.output, name + "_quick" * options.quick)


def parser(name: str, about: str | None, sections: Sequence[str]) -> argparse.ArgumentParser:
    """The options of an experiment that has sections, and keeps their results."""
    result = command(name, about, docs=True)
    result.add_argument(
        "--only",
        nargs="*",
        choices=sections,
        default=sections,
        metavar="SECTION",
        help=f"run these, or with no name nothing, and keep other results: {', '.join(sections)}",
    )
    return result


def open_results(name: str, command: argparse.ArgumentParser, options: Any) -> Results:
    """The results so far."""
    try:
        return Results(output_stem(name, command, options).with_suffix(".json"))
    except ValueError as error:
        command.error(str(error))


def publish(
    results: Results, blocks: Mapping[str, str], figure: "Figure | None", page: Path | None
) -> None:
    """Print the blocks and save the figure beside the results; put both in `page`, if given."""
    print(*blocks.values(), sep="\n\n", end="\n\n")
    pictures = [results.path.with_suffix(".png")]
    if page:
        write_page(page, blocks)
        pictures.append(page.parent / "figures" / pictures[0].name)
    if figure:
        for picture in pictures:
            picture.parent.mkdir(exist_ok=True)
            with atomic_write(picture, "wb") as file:
                figure.savefig(file, format="png", dpi=90)
            print(f"Wrote {picture}")
