"""One self-contained HTML page: no script, no link out, and every string shown as text."""

import base64
import io
from calendar import monthrange
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from bessd.errors import InputError

# Told apart by colour-blind readers too.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#8a939c",
)  # fmt: skip
WIDTH_IN = 10.0  # a figure this wide fills the page

_PLOTS: dict[Any, Any] = {
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, GREY]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": "#e8ebee",
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "svg.hashsalt": "bessd",  # the same figure gives the same bytes
    "text.parse_math": False,  # a $ in a user's text is a $
}
_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1d2730;max-width:980px;margin:2em auto;padding:0 1em}
h1{font-size:1.7em;margin:0;overflow-wrap:anywhere}
h2{font-size:1.15em;margin:1.8em 0 .5em;padding-bottom:.2em;border-bottom:1px solid #d5dadf}
p{margin:.5em 0;overflow-wrap:anywhere}
.quiet,figcaption,footer,dt{color:#56616b}figcaption,footer,dt{font-size:.87em}
.warning{background:#fdf3e1;border-left:4px solid #e69f00;padding:.5em .8em}
.result{border-left:8px solid #00785a;background:#e3f4ee;padding:.5em .8em}
.result strong{display:block;font-size:1.2em;color:#00604a}.result span{display:block}
.result.failed{border-color:#b3261e}.failed,.result.failed{background:#fde7e5}
.failed strong,tr.failed{color:#a11d15;font-weight:700}
dl{display:flex;flex-wrap:wrap;gap:.6em;margin:1.2em 0}
dl div{flex:1 1 8em;background:#f3f5f7;border-radius:6px;padding:.6em .9em}
dd{margin:0;font-size:1.3em;font-weight:600;white-space:nowrap}
.table{overflow-x:auto;margin:.8em 0}
table{border-collapse:collapse;font-variant-numeric:tabular-nums;font-size:.93em}
th,td{padding:.25em .8em;text-align:right;border-bottom:1px solid #e8ebee}
th{vertical-align:bottom;border-color:#8a939c}.text{text-align:left}
td:not(.text){white-space:nowrap}
@media(max-width:720px){
.stacked table,.stacked tbody{display:block}.stacked th,.stacked td:empty{display:none}
.stacked tr{display:flex;flex-wrap:wrap;gap:0 .9em;padding:.3em 0;border-bottom:1px solid #e8ebee}
.stacked td{padding:0;border:0}.stacked td:nth-child(-n+2){flex:100%;overflow-wrap:anywhere}
.stacked td:first-child{font-weight:700}.stacked td.text:has(+[data-label]){flex:55%}
.stacked td:not(.text)::before{content:attr(data-label) " ";color:#56616b;font-weight:400}}
figure{margin:1em 0;break-inside:avoid}img{max-width:100%}footer{margin-top:3em}
summary{cursor:pointer;margin:.6em 0;font-weight:600}
.calendar{width:100%;min-width:69em;table-layout:fixed;border-collapse:separate;border-spacing:2px}
.calendar th,.calendar td{padding:.55em 0;border:0;text-align:center;font-size:.74em}
.calendar td{border-radius:3px;background:#f3f5f7}.calendar tr:first-child th{padding:0}
.calendar .text{width:9em;text-align:left;font-size:.9em;overflow-wrap:anywhere}
.calendar .weekend{color:#8a939c;font-weight:400}
.legend{font-size:.87em;color:#56616b}.legend span{white-space:nowrap}
.legend i{display:inline-block;width:.9em;height:.9em;margin:0 .35em -.1em 1em;border-radius:2px}
*{print-color-adjust:exact}@media print{.calendar{min-width:0;font-size:.7em}}
"""
_UNFOLDED_ROWS = 40
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def new_figure(height_in: float = 3.5, width_in: float = WIDTH_IN) -> Figure:
    """Figures are vectors: draw more than a few thousand points with `rasterized=True`."""
    matplotlib.rcParams.update(_PLOTS)
    return Figure(figsize=(width_in, height_in), layout="constrained")


def save_figure(figure: Figure, path: Path) -> None:
    """As a picture of its own, in the format that the file's name gives."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    figure.savefig(path, dpi=130)


class CalendarDay(NamedTuple):
    label: str
    colour: str
    hint: str


class Page:
    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = escape(title)
        self._body = [_tag("h1", title), _tag("p", subtitle, "quiet")]

    def heading(self, text: str) -> None:
        self._body.append(_tag("h2", text))

    def text(self, text: str) -> None:
        self._body.append(_tag("p", text))

    def warning(self, text: str) -> None:
        self._body.append(_tag("p", text, "warning"))

    def result(self, passed: bool, headline: str, *details: str) -> None:
        """An answer, in green or red. Its words must say which, for those who see no colour."""
        inner = _tag("strong", headline) + "".join(_tag("span", detail) for detail in details)
        self._body.append(f'<p class="result{"" if passed else " failed"}">{inner}</p>')

    def facts(self, facts: dict[str, str]) -> None:
        """A row of headline figures, by their labels."""
        items = (f"<div>{_tag('dt', k)}{_tag('dd', v)}</div>" for k, v in facts.items())
        self._body.append(f"<dl>{''.join(items)}</dl>")

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[str]],
        text_columns: int = 1,
        failed: Callable[[Sequence[str]], bool] = lambda row: False,
        stacked: bool = False,
    ) -> None:
        """The first `text_columns` are set to the left, and the rest, as numbers, to the right.

        On a narrow screen, each row of a `stacked` table is a block of lines with its own labels.
        """

        def cell(name: str, column: int, text: str) -> str:
            if column >= text_columns and stacked:
                return f'<{name} data-label="{escape(header[column])}">{escape(text)}</{name}>'
            return _tag(name, text, "text" if column < text_columns else "")

        def line(name: str, cells: Sequence[str]) -> str:
            tags = (cell(name, column, text) for column, text in enumerate(cells))
            opening = '<tr class="failed">' if failed(cells) else "<tr>"
            return f"{opening}{''.join(tags)}</tr>\n"

        lines = line("th", header) + "".join(line("td", row) for row in rows)
        style = "table stacked" if stacked else "table"
        self._body.append(f'<div class="{style}"><table>\n{lines}</table></div>')

    def calendar(self, month: date, rows: dict[str, dict[int, CalendarDay]]) -> None:
        """A column for each day of the month, and a row for each name."""
        days = range(1, monthrange(month.year, month.month)[1] + 1)
        weekend = [month.replace(day=day).weekday() > 4 for day in days]
        lines = [_tag("th", f"{month:%B %Y}", "text")]
        lines[0] += "".join(_tag("th", str(day), "weekend" * weekend[day - 1]) for day in days)
        for name, own in rows.items():
            cells = (
                f'<td style="background:{escape(cell.colour)}" title="{escape(cell.hint)}">'
                f"{escape(cell.label)}</td>"
                if (cell := own.get(day))
                else "<td></td>"
                for day in days
            )
            lines.append(_tag("th", name, "text") + "".join(cells))
        inner = "".join(f"<tr>{line}</tr>\n" for line in lines)
        self._body.append(f'<div class="table"><table class="calendar">\n{inner}</table></div>')

    def legend(self, text: str, colours: dict[str, str]) -> None:
        keys = (
            f'<span><i style="background:{escape(colour)}"></i>{escape(name)}</span>'
            for name, colour in colours.items()
        )
        self._body.append(f'<p class="legend">{escape(text)} {" ".join(keys)}</p>')

    @contextmanager
    def folded(self, title: str, rows: int) -> Iterator[None]:
        """What is added meanwhile starts folded away, if it has many rows."""
        self._body.append(f"<details{' open' * (rows <= _UNFOLDED_ROWS)}>{_tag('summary', title)}")
        yield
        self._body.append("</details>")

    def figure(self, figure: Figure, caption: str) -> None:
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
        image = f'<img alt="{escape(caption)}" src="{source}">'
        self._body.append(f"<figure>{image}{_tag('figcaption', caption)}</figure>")

    def html(self) -> str:
        return "\n".join(
            (
                '<!doctype html>\n<html lang="en"><meta charset="utf-8">',
                f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f"<title>{self._title}</title><style>{_STYLE}</style>",
                *self._body,
                f"<footer>Made by bessd {version('bessd')}</footer></html>\n",
            )
        )

    def write(self, path: Path) -> None:
        path.write_text(self.html(), encoding="utf-8", errors="replace")


def _tag(name: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"
