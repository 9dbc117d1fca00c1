"""Decimal arithmetic for constraint functions, in which 0.1 + 0.2 is 0.3."""

import math
import operator
from collections.abc import Callable
from decimal import Context, Decimal, localcontext
from typing import Any


def _in_decimals(operation: Callable[[Any, Any], Any], reflected: bool = False) -> Callable[..., Any]:
    def method(self: float, other: Any) -> Any:
        if not isinstance(other, int | float):
            return NotImplemented
        sides = (float(other), float(self)) if reflected else (float(self), float(other))
        if not math.isfinite(plain := operation(*sides)):
            return plain
        with localcontext(Context()):
            return DecimalFloat(operation(*(Decimal(repr(side)) for side in sides)))

    return method


class DecimalFloat(float):
    """A float whose sums, differences, products and quotients are those of the digits that it prints."""

    __add__, __radd__ = _in_decimals(operator.add), _in_decimals(operator.add, True)
    __sub__, __rsub__ = _in_decimals(operator.sub), _in_decimals(operator.sub, True)
    __mul__, __rmul__ = _in_decimals(operator.mul), _in_decimals(operator.mul, True)
    __truediv__, __rtruediv__ = _in_decimals(operator.truediv), _in_decimals(operator.truediv, True)

    def __neg__(self) -> "DecimalFloat":
        return DecimalFloat(-float(self))

    def __abs__(self) -> "DecimalFloat":
        return DecimalFloat(abs(float(self)))
