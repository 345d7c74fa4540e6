"""The parts of a report, and their files: Markdown with its pictures, and HTML that needs no other file."""

import base64
import re
from dataclasses import dataclass, field
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape
from matplotlib.figure import Figure
from matplotlib.text import Text
from tabulate import tabulate

from apnealab.core.files import atomic_folder, write_text
from apnealab.evaluation.caveats import notes_for
from apnealab.formats.cells import first_bytes
from apnealab.report import drawing
from apnealab.report.markdown import plain

SINGLE_PAGE_SIGN = '<meta name="generator" content="apnealab">'
FEWEST_TO_INDEX = 6  # tables
WITH_INTERVAL = re.compile(r"([-+\d.]+) (\([-+\d.]+ to [-+\d.]+\).*)")


class Link(str):
    """Text that an HTML page shows as a link. All other text of a report is plain."""

    address: str
    anchor: str  # by which other links lead here

    def __new__(cls, text: str, address: str, anchor: str = "") -> "Link":
        link = super().__new__(cls, text)
        link.address, link.anchor = address, anchor
        return link


@dataclass(frozen=True)
class Table:
    """Rows of cells by heading, which `columns.cells` makes from a result. A row may lack some columns."""

    title: str
    rows: list[dict[str, str]]
    notes: list[str] = field(default_factory=list)

    @property
    def columns(self) -> list[str]:
        """Return the names of the columns, in the order in which they first appear."""
        return list(dict.fromkeys(name for row in self.rows for name in row))


@dataclass(frozen=True)
class Picture:
    """A figure with its caption. `name` is also that of its file."""

    name: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Section:
    """Text, tables and pictures under one title. `name` serves links and files."""

    name: str
    title: str
    text: str  # with a blank line between paragraphs
    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    lead: str = ""  # what the section found, in a sentence or two
    terms: dict[str, str] = field(default_factory=dict)
    see: list[str] = field(default_factory=list)  # the names of sections in the appendix

    @property
    def has_content(self) -> bool:
        """Return whether it has a picture or a row of a table. Text alone does not count."""
        return bool(self.pictures) or any(table.rows for table in self.tables)

    @property
    def has_index(self) -> bool:
        return len(self.tables) >= FEWEST_TO_INDEX and all(table.title for table in self.tables)

    @property
    def paragraphs(self) -> list[str]:
        return [paragraph for paragraph in self.text.split("\n\n") if paragraph.strip()]

    @property
    def caveat_notes(self) -> list[str]:
        """Return the notes that explain every mark that it shows, also in its pictures."""
        titles = [table.title for table in self.tables]
        cells = [cell for table in self.tables for row in table.rows for cell in row.values()]
        labels = [label.get_text() for picture in self.pictures for label in picture.figure.findobj(Text)]
        return notes_for(" ".join([self.lead, self.text, *titles, *cells, *labels]))


@dataclass(frozen=True)
class Chapter:
    name: str
    title: str
    text: str
    sections: list[Section]


@dataclass(frozen=True)
class Report:
    """A short paper, and an appendix with every result."""

    summary: str
    warning: str  # about simulated nights
    answers: Chapter
    later_chapters: list[Chapter]
    appendix: list[Chapter]

    @property
    def paper(self) -> list[Chapter]:
        """Return the chapters before the appendix."""
        return [self.answers, *self.later_chapters]

    @property
    def appendix_sections(self) -> dict[str, Section]:
        """Return the sections of the appendix by name."""
        return {section.name: section for chapter in self.appendix for section in chapter.sections}

    @property
    def pictures(self) -> list[Picture]:
        sections = (section for chapter in self.paper + self.appendix for section in chapter.sections)
        return [picture for section in sections for picture in section.pictures]


def filled(*tables: Table) -> list[Table]:
    """Return the tables that have a row."""
    return [table for table in tables if table.rows]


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


def markdown(table: Table) -> str:
    """Return the table's rows in GitHub's Markdown, without its title and notes."""
    cells = [[plain(row.get(name, "")) for name in table.columns] for row in table.rows]
    return str(tabulate(cells, list(map(plain, table.columns)), tablefmt="github", disable_numparse=True))


def _anchor(title: str) -> str:
    """Return the anchor that GitHub gives a heading."""
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
