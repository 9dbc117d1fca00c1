"""What a page is made of."""

import io
import math
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd

from simopt.errors import InputError
from simopt.report.style import INK, SIZE

_MOST_COLUMNS = 30
_FONT = "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif"
_NO_METADATA = dict.fromkeys(["Date", "Creator", "Format", "Type"])
_SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "simopt",
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"], INK),
}


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    caption: str
    draw: Callable[..., Any]
    """Takes `ax`. Raises InputError where the figure does not apply to the result."""

    def svg(self) -> str | None:
        """The figure as SVG, drawn without pyplot or the user's settings; None if it does not apply."""
        import matplotlib
        from matplotlib.figure import Figure

        defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
        with matplotlib.rc_context(defaults | _SETTINGS), warnings.catch_warnings():
            # The browser sets the text, so glyphs that matplotlib's own font lacks do no harm.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            figure, stream = Figure(figsize=SIZE, layout="constrained"), io.StringIO()
            try:
                self.draw(ax=figure.add_subplot())
            except InputError:
                return None
            figure.savefig(stream, format="svg", dpi=150, metadata=_NO_METADATA)
        return re.sub(r"<[^>]*>(?:\n *)?", _compact, stream.getvalue())


def _compact(found: re.Match[str]) -> str:
    """An SVG tag without needless attributes and digits. A user's text, between tags, is never touched."""
    tag = re.sub(r' id="[\w.]+_\d+"| transform="rotate\(-0 [^"]*"|font-family: [^;"]*;? ?', "", found[0])
    tag = re.sub(r' (?:d|x|y)="[^"]*"', lambda part: re.sub(r"(\.\d)\d+", r"\1", part[0]), tag)
    return " ".join(tag.split()).replace("<svg ", f'<svg font-family="{_FONT}" ')


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    note: str = ""
    folded: bool = False

    @classmethod
    def of(
        cls, title: str, frame: pd.DataFrame, note: str = "", *, folded: bool = False, most: int = 60
    ) -> Self:
        shown = frame.iloc[:most, :_MOST_COLUMNS]
        sizes = zip(shown.shape, frame.shape, ("rows", "columns"), strict=True)
        if cut := [f"{kept:,} of {count:,} {what}" for kept, count, what in sizes if kept < count]:
            note = f"{note} The first {' and '.join(cut)}.".strip()
        columns = [column for _, column in shown.items()]
        rows = list(zip(*(map(text, column.tolist()) for column in columns), strict=True))
        numeric = [column.dtype.kind in "iuf" for column in columns]
        return cls(title, [str(name) for name in shown], rows, numeric, note, folded)


@dataclass
class Section:
    title: str
    text: str = ""
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    side_by_side: bool = False
    """Narrow tables on the left and one picture on the right, where the screen is wide enough."""


@dataclass
class Contents:
    facts: list[tuple[str, str]] = field(default_factory=list)
    """The few figures that stand under the opening sentence."""
    sections: list[Section] = field(default_factory=list)
    shown: Sequence[str] = ()
    """The result's tables that the sections show in full. The rest are folded away at the end."""


def text(value: Any, digits: int = 5) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}" if abs(int(value)) >= 10_000 else str(value)
    if isinstance(value, Real):
        number = float(value)
        if 10 ** min(digits, 4) <= abs(number) < 1e12:
            return f"{number:,.0f}"
        return "" if math.isnan(number) else f"{number:.{digits}g}"
    if isinstance(value, list | tuple):
        return ", ".join(text(item, digits) for item in value)
    if isinstance(value, dict):
        nested = any(isinstance(item, dict) for item in value.values())
        parts = [
            f"{key}{':' * nested} {text(item, digits)}" for key, item in value.items() if item is not None
        ]
        return ("; " if nested else ", ").join(parts)
    return "" if value is None else str(value)


def rounded(value: float, uncertainty: float) -> str:
    """`value` as text, with as many decimals as show two digits of the uncertainty."""
    if not 0 < uncertainty < math.inf:
        return text(value)
    decimals = max(0, 1 - math.floor(math.log10(uncertainty)))
    if decimals < 6 and abs(value) < 1e12:
        return f"{value:,.{decimals}f}"
    return text(value, int(np.clip(2 + np.log10(abs(value) / uncertainty + 1), 2, 12)))
