"""What the ask/tell heuristics have in common."""

import numpy as np

from simopt.problem.variables import Array


class Search:
    """Call `ask` and `tell` in turn. The first rows asked for are `start`; an infinite loss rejects a row.

    `rows` is the latest generation. `kept` holds the earlier rows that still guide the search.
    """

    def __init__(self, start: Array, rng: np.random.Generator) -> None:
        self.rng = rng
        self.rows = np.array(start, dtype=float)
        self.kept = self.rows.copy()
        self.kept_losses = np.full(len(self.rows), np.inf)
        self._started = False

    def ask(self) -> Array:
        """The next generation of rows."""
        if self._started:
            self.rows = self._propose()
        self._started = True
        return self.rows

    def tell(self, losses: Array) -> None:
        """Give the loss of each row that `ask` returned."""
        raise NotImplementedError

    def revalue(self, losses: Array, kept_losses: Array) -> None:
        """Replace the losses already told for `rows` and `kept`, now that better ones are known."""
        self.kept_losses = np.array(kept_losses, dtype=float)
        self.tell(losses)

    def _propose(self) -> Array:
        raise NotImplementedError


def reflect(rows: Array) -> Array:
    """Fold rows back into the unit cube, as a mirror at each bound would."""
    return 1 - np.abs(1 - rows % 2)
