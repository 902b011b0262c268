"""A report as data, and its rendering. Everything but our own drawings is escaped as text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from dfk_core.files import write_text
from dfk_core.plain import printable
from flows.report.style import inline_svg

Result = Mapping[str, Any]


@dataclass(frozen=True)
class Picture:
    figure: Figure
    title: str
    caption: str


@dataclass(frozen=True)
class Listing:
    """A table. `kinds` has a letter for each column: (t)ext, (n)umber, (c)ode or (v)erdict."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    kinds: str
    title: str = ""


@dataclass(frozen=True)
class Log:
    """Text from a user's program or file, shown as it is."""

    title: str
    text: str
    footnote: str = ""


Block = str | Picture | Listing | Log


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Finding:
    """What comes first. `tone` is good, fair, doubtful, bad or plain."""

    word: str
    tone: str
    headline: str
    reason: str
    meaning: str = ""
    action: str = ""


@dataclass(frozen=True)
class Page:
    kind: str
    name: str
    date: str
    finding: Finding
    facts: Sequence[tuple[str, str]]
    sections: Sequence[Section]
    overview: Listing | None = None
    cautions: Sequence[str] = field(default_factory=list)

    def write(self, path: str | Path) -> Path:
        assets = files("flows.report")
        environment = Environment(
            autoescape=True, undefined=StrictUndefined, finalize=_clean, trim_blocks=True, lstrip_blocks=True
        )
        environment.filters["svg"] = lambda figure: Markup(inline_svg(figure))
        environment.filters["block_kind"] = lambda block: type(block).__name__
        template = environment.from_string((assets / "page.html").read_text(encoding="utf-8"))
        style = Markup((assets / "page.css").read_text(encoding="utf-8"))
        write_text(path, template.render(page=self, style=style))
        return Path(path)


def _clean(value: Any) -> Any:
    return value if isinstance(value, Markup) else printable(str(value))
