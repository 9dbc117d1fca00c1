"""The result of an inquiry, as its sentences and its page read it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from simopt.findings.assessment import Assessment, Target
from simopt.findings.quantities import Summary

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class InquiryView:
    summary: Summary
    tables: Mapping[str, "pd.DataFrame"]

    @cached_property
    def question(self) -> Assessment:
        return Assessment(self.summary)

    @property
    def so_far(self) -> str:
        """What the first sentence of an unfinished study begins with."""
        return "" if self.question.is_finished else "This is the study so far. "

    @cached_property
    def targets(self) -> dict[str, Target]:
        """By the text of each limit."""
        return {str(limit): target for target in self.question.targets for limit in target.limits}

    def targets_of(self, rows: "pd.DataFrame") -> list[Target]:
        """Those that these rows of the table `limits` are about."""
        return list({self.targets[text].quantity.key: self.targets[text] for text in rows["limit"]}.values())
