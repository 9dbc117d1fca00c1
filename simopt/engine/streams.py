"""Random streams that are addressed, not consumed, so that no result depends on the order of work."""

from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

from simopt.problem.space import Point


@dataclass(frozen=True)
class Streams:
    seed: int
    macro: int = 0
    common: bool = True
    """Common random numbers: the point is left out of the address."""

    def entropy(self, purpose: str, index: int = 0, point: Point = ()) -> int:
        """128 bits for one address. Stored runs depend on this text, so it must never change."""
        purpose = "confirm" if purpose == "baseline" else purpose  # The two are compared in pairs.
        address = f"{self.seed}/{self.macro}/{purpose}/{index}/{'' if self.common else ascii(point)}"
        return int.from_bytes(blake2b(address.encode(), digest_size=16).digest(), "little")

    def for_method(self) -> np.random.Generator:
        return generator(Streams(self.seed, self.macro).entropy("method"))


def generator(entropy: int) -> np.random.Generator:
    # PCG64 by name, since numpy's default may change.
    return np.random.Generator(np.random.PCG64(entropy))
