"""Every figure of a report as a function. Each draws on `ax`, or on new axes, and returns them."""

from simopt.report.comparisons import curves, predictions, scores, solvability
from simopt.report.diagnostics import leave_one_out, residuals, sensitivity, variogram, welch
from simopt.report.runs import progress, scenarios
from simopt.report.surfaces import cross_section, surface, uncertainty

__all__ = [
    "cross_section",
    "curves",
    "leave_one_out",
    "predictions",
    "progress",
    "residuals",
    "scenarios",
    "scores",
    "sensitivity",
    "solvability",
    "surface",
    "uncertainty",
    "variogram",
    "welch",
]
