"""A report as files: Markdown pages with their pictures, and one HTML page that needs no other file."""

import base64
import re
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape
from tabulate import tabulate

from apnealab.core.files import atomic_folder, write_text
from apnealab.evaluation.caveats import notes_for
from apnealab.formats.cells import first_bytes
from apnealab.study.reporting import drawing
from apnealab.study.reporting.document import Picture, Report, Section, Table

SINGLE_PAGE_SIGN = '<meta name="generator" content="apnealab">'
WITH_INTERVAL = re.compile(r"([-+\d.]+) (\([-+\d.]+ to [-+\d.]+\).*)")


def write_pages(report: Report, folder: Path) -> None:
    """Write the report into a folder, as README.md with its `figures` and `tables`, and as index.html."""
    pngs = {picture.name: _png(picture, simulated=bool(report.warning)) for picture in report.pictures}
    templates = _templates()
    templates.globals["report"] = report
    with atomic_folder(folder / "figures") as figures, atomic_folder(folder / "tables") as tables:
        for name, png in pngs.items():
            (figures / f"{name}.png").write_bytes(png)
        for name, section in report.appendix_sections.items():
            write_text(tables / f"{name}.md", templates.get_template("appendix.md.jinja").render(section=section))
        write_text(tables / f"{report.answers.name}.md", templates.get_template("finding.md.jinja").render())
    write_text(folder / "README.md", templates.get_template("report.md.jinja").render())
    encoded = {name: base64.b64encode(png).decode() for name, png in pngs.items()}
    write_text(folder / "index.html", templates.get_template("report.html.jinja").render(pngs=encoded))


def write_single_page(title: str, warning: str, sections: list[Section], path: Path) -> None:
    """Write some sections as one HTML page, with no contents and no script."""
    pictures = [picture for section in sections for picture in section.pictures]
    pngs = {picture.name: base64.b64encode(_png(picture, simulated=bool(warning))).decode() for picture in pictures}
    page = _templates().get_template("single.html.jinja")
    text = page.render(title=title, warning=warning, sections=sections, pngs=pngs, sign=SINGLE_PAGE_SIGN)
    write_text(path, text.encode(errors="backslashreplace").decode())


def is_single_page(path: Path) -> bool:
    """Return whether a file is one that `write_single_page` wrote."""
    return path.is_file() and SINGLE_PAGE_SIGN.encode() in first_bytes(path)


def _png(picture: Picture, simulated: bool) -> bytes:
    if simulated:
        picture.figure.supxlabel("simulated", color=drawing.RED, x=0.01, ha="left", fontweight="bold")
    return drawing.png(picture.figure)


def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=select_autoescape(["html.jinja"]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"plain": plain, "markdown": markdown, "anchor": _anchor, "notes_for": notes_for}
    templates.filters["value_and_interval"] = WITH_INTERVAL.fullmatch
    return templates


def plain(text: str) -> str:
    """Return the text on one line, escaped so that Markdown shows it as it is."""
    return re.sub(r"([\\`*|<>\[\]&~$]|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(text.split()))


def markdown(table: Table) -> str:
    """Return the table's rows in GitHub's Markdown, without its title and notes."""
    cells = [[plain(row.get(name, "")) for name in table.columns] for row in table.rows]
    return str(tabulate(cells, list(map(plain, table.columns)), tablefmt="github", disable_numparse=True))


def _anchor(title: str) -> str:
    """Return the anchor that GitHub gives a heading."""
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
