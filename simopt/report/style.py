"""The look of every figure, set on its own axes so that the user's matplotlib settings stay as they are."""

import re
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal
from unicodedata import east_asian_width

import numpy as np
import pandas as pd

from simopt.errors import InputError, unknown
from simopt.findings.quantities import Quantity

# matplotlib is imported only while drawing, so that a page is still written if it cannot start.
if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

SIZE = (5.0, 3.5)
WIDE = 9.8
"""The width of a figure that spans the page."""
BLUE, ORANGE, GREY, INK = "#2b6a9e", "#d1611f", "#8d97a1", "#333c45"
GREEN, AMBER, RED = "#23794f", "#a06a00", "#b8352e"
EDGED: dict[str, Any] = {"markeredgecolor": "white", "markeredgewidth": 0.7}
MOST_VECTOR_MARKS = 400
"""More marks than this are drawn as an image, which keeps the page small."""

Entries = list[tuple[object, Any]]
"""The labels of a legend, each with its mark."""

_COLORS = (BLUE, ORANGE, "#2e9170", "#a8559b", "#b8930c", "#55b0d9", "#7a5c45", INK)
_DASHES = ("-", "--", ":", "-.")
_LONGEST_LABEL = 58
_LEGEND_LETTERS_AN_INCH = 17


def axes(
    ax: Axes | None,
    x: object = "",
    y: object = "",
    grid: Literal["x", "y", "both", ""] = "both",
    size: tuple[float, float] = SIZE,
) -> Axes:
    """`ax`, or new axes, labelled and in our style. `x` and `y` are texts or quantities."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelsize=9)
    ax.set(xlabel=axis_label(x, 46), ylabel=axis_label(y, 36), axisbelow=True)
    for axis, shown in ((ax.xaxis, x), (ax.yaxis, y)):
        if isinstance(shown, Quantity):
            _plain_ticks(axis, shown)
    ax.yaxis.get_offset_text().set(horizontalalignment="right", fontsize=9)  # clear of the legend
    if grid:
        ax.grid(axis=grid, color=GREY, alpha=0.2, linewidth=0.6)
    return ax


def axis_label(shown: object, width: int) -> str:
    """On up to two lines. A label too long for those is cut short, but keeps its unit."""
    quantity = shown if isinstance(shown, Quantity) else Quantity("", str(shown))
    unit = f" ({quantity.unit})" if quantity.unit else ""
    width = _letters_in(width, quantity.label)
    lines = textwrap.wrap(quantity.label, width, max_lines=2, placeholder="…") or [""]
    if len(lines) == 1 and len(lines[0] + unit) > width:
        lines.append("")
    return "\n".join(literal(line.strip()) for line in [*lines[:-1], lines[-1] + unit])


def _letters_in(width: int, text: str) -> int:
    """How many letters of `text` fill `width` usual ones. Capitals and East Asian characters are wider."""
    widths = [2 if c in "WM" or east_asian_width(c) in "WF" else 1.3 if c.isupper() else 1 for c in text]
    return round(width / np.mean(widths or [1]))


def _plain_ticks(axis: Any, quantity: Quantity) -> None:
    """Whole numbers with separators, in place of an offset or a power of ten in the corner."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    def tick(value: float, _: Any) -> str:
        value = 0.0 if abs(value) < 1e-9 * np.ptp(axis.get_view_interval()) else value
        return (f"{100 * value:.10g}%" if quantity.is_share else f"{value:,.12g}").replace("-", "−")

    axis.set_major_locator(MaxNLocator(5 if axis.axis_name == "x" else 7, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(tick))


def note(ax: Axes, text: str, at: tuple[float, float], offset: tuple[float, float], **style: Any) -> Any:
    """A few words `offset` points from a place, by default centred above it."""
    usual: dict[str, Any] = {"fontsize": 9, "ha": "center", "va": "bottom", "zorder": 7}
    usual["bbox"] = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.6}
    return ax.annotate(literal(text), at, offset, textcoords="offset points", **(usual | style))


def literal(text: object, longest: int = _LONGEST_LABEL) -> str:
    """A user's text as a label: on one line, of bounded length, and never read as mathematics."""
    line = re.sub(r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]", " ", str(text))
    return (line if len(line) <= longest else line[: longest - 1] + "…").replace("$", r"\$")


def line_style(position: int) -> dict[str, Any]:
    return {"color": _COLORS[position % len(_COLORS)], "linestyle": _DASHES[position // len(_COLORS) % 4]}


def dots(ax: Axes, x: Any, y: Any, **style: Any) -> Any:
    many = np.size(x) > MOST_VECTOR_MARKS
    usual = {"color": BLUE, "markersize": 2.5 if many else 4.5, "markeredgewidth": 0, "rasterized": many}
    return ax.plot(x, y, linestyle="none", **{"marker": "o", **usual, **style})[0]


def band(ax: Axes, x: Any, low: Any, high: Any, color: str = BLUE, **style: Any) -> Any:
    return ax.fill_between(x, low, high, color=color, alpha=0.16, linewidth=0, **style)


def line_with_band(ax: Axes, x: Any, mean: Any, low: Any, high: Any, **style: Any) -> Any:
    band(ax, x, low, high, style["color"])
    return ax.plot(x, mean, **style)[0]


def with_legend(ax: Axes, entries: Sequence[tuple[object, Any]]) -> Axes:
    """`ax`, with a legend above it, where it hides no data."""
    labels, marks = [literal(label) for label, _ in entries], [mark for _, mark in entries]
    widths = [len(label) + 6 for label in labels]
    room = _LEGEND_LETTERS_AN_INCH * ax.bbox.width / ax.figure.dpi
    columns = next(n for n in range(len(labels), 0, -1) if n == 1 or _legend_width(widths, n) <= room)
    place: dict[str, Any] = {"bbox_to_anchor": (0, 1), "frameon": False, "fontsize": 9}
    spacing = {"handlelength": 1.4, "columnspacing": 1.2, "handletextpad": 0.5, "borderaxespad": 0.1}
    # The labels are set afterwards, since matplotlib would drop one that starts with an underscore.
    legend = ax.legend(marks, ["x"] * len(marks), ncols=columns, loc="lower left", **place, **spacing)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    return ax


def _legend_width(widths: list[int], columns: int) -> int:
    return sum(max(column) for column in np.array_split(widths, columns))


def log_scale(ax: Axes, which: Literal["x", "y"]) -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,), numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def spans_decades(values: Any) -> bool:
    """Whether a log scale would suit these values."""
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values)]
    return bool(len(values) and values.min() > 0 and values.max() > 30 * values.min())


def whole_ticks(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def whole_ticks_if_whole(axis: Any, values: Any) -> None:
    values = np.asarray(values, dtype=float)
    if np.all(values == np.round(values)):
        whole_ticks(axis)


def rows(ax: Axes, labels: Sequence[object], width: int | None = None) -> np.ndarray:
    """One row for each label, from the top down, wrapped to any `width`. Returns their positions."""
    positions = np.arange(len(labels))
    texts = [axis_label(k, width) if width else literal(k, _letters_in(28, k)) for k in map(str, labels)]
    ax.set_yticks(positions, texts)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0, labelsize=9 if len(labels) <= 16 else 7)
    return positions


def intervals(ax: Axes, labels: list[Any], table: pd.DataFrame, colors: list[str]) -> None:
    """A row for each label, from the columns mean, low and high."""
    positions = rows(ax, labels)
    low, high = table[["low", "high"]].to_numpy(float).T
    ax.hlines(positions, low, high, colors=colors, linewidth=2)
    ax.scatter(table["mean"], positions, c=colors, s=28, zorder=3)


def table_of(result: Any, name: str, source: str) -> pd.DataFrame:
    if name not in getattr(result, "tables", {}):
        raise InputError(f"This figure needs a result with the table {name!r}, which {source} gives.")
    return result.tables[name]


def rows_with(table: pd.DataFrame, column: str, label: object) -> pd.DataFrame:
    """The rows with this label, by default the first. Compared as text: a CSV file turns "2" into 2."""
    labels = table[column].astype(str)
    if label is not None and str(label) not in set(labels):
        raise unknown(column, label, labels.unique())
    return table[labels == (next(iter(labels), "") if label is None else str(label))]


def strip_plot(ax: Axes, values: np.ndarray, row: float, color: str) -> Any:
    """Faint dots along a row, spread evenly across its height so that equal values do not hide each other."""
    jitter = 0.4 * (np.arange(len(values)) * 0.618 % 1 - 0.5)
    return dots(ax, values, row + jitter, color=color, alpha=0.3, markersize=3.5)
