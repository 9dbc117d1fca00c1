"""The stored runs of optimizers.py as Markdown tables."""

import pandas as pd


def print_tables(runs, cases, methods):
    for title, cell, chosen in (
        ("Mean true gap ± standard error (runs)", noisy_cell, False),
        ("Share within tolerance, and mean evaluations of those; or the median gap (runs)", exact_cell, True),
    ):
        print(f"\n{title}\n\n| problem | budget | {' | '.join(methods)} |\n{'|---' * (2 + len(methods))}|")
        for problem, case in cases.items():
            rows = runs[runs.problem == problem]
            if len(rows) and case.deterministic == chosen:
                cells = [cell(mine) if len(mine := rows[rows.method == m]) else "not run" for m in methods]
                print(f"| {problem} | {case.budget} | {' | '.join(cells)} |")
    covered = runs.dropna(subset="covered").groupby("problem", sort=False).covered
    print("\nIntervals that hold the true mean\n")
    table = pd.DataFrame({"held": covered.sum(), "runs": covered.count()}, dtype=int)
    print(table.to_string(), f"\nin all: {runs.covered.mean():.1%} of {runs.covered.count()}")


def noisy_cell(runs):
    if runs.feasible.isna().all():
        return f"{runs.gap.mean():.3g} ± {runs.gap.sem():.2g} ({len(runs)})"
    gaps = runs.gap[runs.feasible == 1]
    return f"{gaps.mean():.3g} ± {gaps.sem():.2g}, {runs.feasible.mean():.0%} feasible ({len(runs)})"


def exact_cell(runs):
    if not (share := runs.evaluations.notna().mean()):
        return f"0%, median {runs.gap.median():.2g} ({len(runs)})"
    median = f", median {runs.gap.median():.2g}" if share < 0.5 else ""
    return f"{share:.0%} in {runs.evaluations.mean():.0f}{median} ({len(runs)})"
