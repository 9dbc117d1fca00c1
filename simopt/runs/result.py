"""What a study returns, fresh or from its folder."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simopt.analysis.estimates import Estimate
from simopt.engine.store import FILE_NAME, Store
from simopt.findings.front import front_table
from simopt.findings.settings_text import setting_text
from simopt.methods.base import GOALS
from simopt.problem.space import Space
from simopt.runs.replications import replication_table

if TYPE_CHECKING:
    import pandas as pd

_SHORT = "{:.5g}".format
_MOST_SETTING_COLUMNS = 12


@dataclass(repr=False, eq=False)
class Result:
    """What a study found. Printing it gives the answer in a sentence, and any warnings."""

    summary: dict[str, Any]
    """The contents of summary.json."""
    tables: dict[str, "pd.DataFrame"] = field(default_factory=dict)
    """The tables of the study, by name."""
    model: Any = None
    """The fitted model, if there is one: see `Metamodel`."""
    folder: Path | None = None
    """Where the run is stored; None if it was not stored."""

    @property
    def x(self) -> dict[str, Any] | None:
        """The best settings; None if no feasible point was found, or the study does not optimise."""
        return self._best("x")

    @property
    def mean(self) -> float | None:
        """The estimated objective at `x`: a mean, a probability or a quantile. None if there is no `x`."""
        return self._best("mean")

    @property
    def interval(self) -> tuple[float, float] | None:
        """A 95% interval for the objective at `x`, from replications that played no part in choosing it.

        An end is infinite where they are too few to give one.
        """
        ends = self._best("interval")
        return None if ends is None else _ends(*ends)

    @property
    def improvement(self) -> Estimate | None:
        """By how much the objective at `x` is better than at the baseline; None without either."""
        gain = self.summary.get("improvement")
        return Estimate(gain["mean"], *_ends(*gain["interval"])) if gain else None

    @property
    def outputs(self) -> "pd.DataFrame":
        """A row for the objective, each limit and each output at `x`, or without one at `closest`.

        It has `mean`, `low` and `high`; a baseline adds `baseline`, `change`, `change_low` and `change_high`.
        """
        import pandas as pd

        table = pd.DataFrame(self.summary.get("outputs") or {"output": [], "mean": [], "low": [], "high": []})
        for name in table.columns.difference(["output", "statistic", "exact", "label", "unit"]):
            missing = -math.inf if name.endswith("low") else math.inf if name.endswith("high") else math.nan
            table[name] = table[name].astype(float).fillna(missing)
        return table.set_axis(table["output"].tolist())

    @property
    def closest(self) -> dict[str, Any] | None:
        """When there is no `x`, the settings that come nearest to meeting the limits.

        `summary["closest"]` says by how much they miss, and what to loosen.
        """
        return (self.summary.get("closest") or {}).get("x")

    @property
    def front(self) -> "pd.DataFrame | None":
        """A row for each plan of a trade-off: x.NAME, and for each objective LABEL, LABEL.low and LABEL.high.

        The best in the first objective comes first. None if the study is not a trade-off.
        """
        return front_table(self.summary) if "front" in self.summary else None

    @property
    def replications_used(self) -> int:
        """The number of simulator calls that the study has made."""
        return self.summary["replications_used"]

    @property
    def stop_reason(self) -> str:
        """Why the run ended, such as "budget", "converged" or "interrupted"."""
        return self.summary["stop_reason"]

    @property
    def warnings(self) -> list[str]:
        """Any doubts about the answer, as sentences."""
        return self.summary["warnings"]

    @cached_property
    def history(self) -> "pd.DataFrame":
        """A row for each replication; empty for a study that is not a single run."""
        import pandas as pd

        if self.folder is None or self.summary["study"] not in GOALS:
            return pd.DataFrame()
        with Store(self.folder / FILE_NAME, create=False) as store:
            return replication_table(store, Space(self.summary["variables"]))

    def _best(self, key: str) -> Any:
        return (self.summary.get("best") or {}).get(key)

    def _short_front(self) -> "pd.DataFrame":
        """Without the settings, if they would not fit on a screen."""
        table, count = front_table(self.summary), Space(self.summary["variables"]).dimension
        return table if count <= _MOST_SETTING_COLUMNS else table.iloc[:, count:]

    def __repr__(self) -> str:
        plans = [self._short_front().to_string(float_format=_SHORT)] if self.summary.get("front") else []
        return "\n".join([self.summary["headline"], *plans, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        # The classes keep a notebook from reading dollar signs in names as mathematics.
        parts = [f"<p><strong>{escape(self.summary['headline'])}</strong></p>"]
        parts += [f"<p>&#9888; {escape(warning)}</p>" for warning in self.warnings]
        if self.x:
            texts = {
                k: setting_text(v, whole=True) if v is None or isinstance(v, list) else str(v)
                for k, v in self.x.items()
            }
            rows = "".join(f"<tr><th>{escape(k)}</th><td>{escape(v)}</td></tr>" for k, v in texts.items())
            parts.append(f"<table>{rows}</table>")
        if self.summary.get("front"):
            parts.append(self._short_front().to_html(float_format=_SHORT))
        if self.tables:
            parts.append(f"<p>Tables: {escape(', '.join(self.tables))}</p>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _ends(low: float | None, high: float | None) -> tuple[float, float]:
    """JSON has null for an open end."""
    return -math.inf if low is None else low, math.inf if high is None else high
