"""How the chance of a wrong "met" is shared out, so that it stays under 5% whatever follows.

A *confirmation* gives fresh replications to a plan, or to the plans of a front together. The first is judged
at 2.5%. Each that fails to show its plans to be met leaves less for the next: 0.75%, 0.25%, 0.125% and so on,
which add up to 4%. One that succeeds passes its rate on, as in the fallback procedure of Wiens (2003,
Pharmaceutical Statistics 2(3), 211-215): if it was right, it made no error, and if not, the error is counted.

A confirmation may also stop early, at a much stricter rate. Those looks add up to a quarter to its error.
"""

FIRST = 0.025
"""One-sided, so a limit is met just when the 95% interval lies within it."""
_LATER = 0.015
_EARLY_SHARE = 0.4
"""Of a confirmation's rate, for all its early looks. Most of their errors would recur at the last look."""


def error_rate(failed: int) -> float:
    """Of a confirmation that follows so many without success."""
    return _LATER / (failed * (failed + 1)) if failed else FIRST


def early_rate(rate: float, looks: int = 4) -> float:
    """Of each of so many looks before the end of a confirmation."""
    return _EARLY_SHARE * rate / max(looks, 2)
