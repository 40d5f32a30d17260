"""The types with which a feature declares its unit, and how the wait must move with it.

A feature that one more waiting caller ahead can raise is `Rising`, and one that such a caller can
lower is `Falling`. No fit may go against that, so more callers ahead never shorten a figure. The
same goes for the passing of time while a line stands still.
"""

from typing import Annotated, Any, NamedTuple, TypeAlias


class Unit(NamedTuple):
    added: float  # before the logarithm is taken, so that zero has one
    direction: int  # 1: the wait must not fall as it rises. -1: must not rise. 0: free.


# Each is a number for one caller, or an array with an entry per caller. A yes counts as 1.
Count: TypeAlias = Annotated[Any, Unit(1.0, 0)]
RisingCount: TypeAlias = Annotated[Any, Unit(1.0, 1)]
FallingCount: TypeAlias = Annotated[Any, Unit(1.0, -1)]
Seconds: TypeAlias = Annotated[Any, Unit(3.0, 0)]
RisingSeconds: TypeAlias = Annotated[Any, Unit(3.0, 1)]
FallingSeconds: TypeAlias = Annotated[Any, Unit(3.0, -1)]
Fractile: TypeAlias = Annotated[Any, Unit(0.0, 1)]  # in seconds, and at least one
Ratio: TypeAlias = Annotated[Any, Unit(0.1, 0)]
FallingRatio: TypeAlias = Annotated[Any, Unit(0.0, -1)]
