"""Limits on the mean of an output, such as "wait <= 2"."""

import math
import re
from dataclasses import dataclass
from typing import Any

from simopt.errors import InputError


@dataclass(frozen=True)
class OutputConstraint:
    output: str
    limit: float
    at_most: bool

    @classmethod
    def parse(cls, text: Any) -> "OutputConstraint":
        found = re.fullmatch(r"([^<>=]+)([<>])=?([^<>=]+)", text) if isinstance(text, str) else None
        try:
            limit = float(found[3]) if found else math.nan
        except ValueError:
            limit = math.nan
        if not found or not found[1].strip() or not math.isfinite(limit):
            raise InputError(
                f"The output constraint {text!r} must be an output's name, <= or >=, and a finite number, "
                "like 'wait <= 2'."
            )
        return cls(found[1].strip(), limit, at_most=found[2] == "<")

    def excess(self, mean: Any) -> Any:
        """How far `mean` lies on the wrong side of the limit; at most zero where the constraint holds."""
        return mean - self.limit if self.at_most else self.limit - mean

    def __str__(self) -> str:
        return f"{self.output} {'<=' if self.at_most else '>='} {self.limit:.15g}"
