"""Figures, and the page that explains a run."""

from simopt.report.page import write_report

__all__ = ["write_report"]
