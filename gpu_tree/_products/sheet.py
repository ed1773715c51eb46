"""What a product is written in. Its class is a term sheet: each field is a column, whose type says how to read it."""

from collections.abc import Sequence
from typing import Annotated, Any, Protocol

from gpu_tree._market.curve import Curve
from gpu_tree._products.clause import Clause

# Times are years from today, and may be written as dates. Rates, levels and shares may be written as percents.
Amount = Annotated[float, "amount"]
Count = Annotated[int, "count"]
Rate = Annotated[float, "rate"]
Rates = Annotated[tuple[float, ...], "rates"]
RateOrCurve = Annotated[float | Curve, "rate or curve"]
Share = Annotated[float, "share"]
Level = Annotated[float, "level"]
Levels = Annotated[tuple[float, ...], "levels"]
Time = Annotated[float, "time"]
Times = Annotated[tuple[float, ...], "times"]
WordOrTimes = Annotated[str | tuple[float, ...], "word or times"]
# Each is a time and a price. A price that was written as a percent is a `Percent`.
Schedule = Annotated[tuple[tuple[float, float], ...], "schedule"]
Word = Annotated[str, "word"]
YesOrNo = Annotated[bool, "yes or no"]


class Percent(float):
    """A share of the face."""


class BadTerm(ValueError):
    """A column whose value does not fit the others."""

    def __init__(self, column: str, fix: str) -> None:
        super().__init__(fix)
        self.column = column


class Product(Protocol):
    """A frozen dataclass. Fields named `maturity` and `strike` are the usual columns.

    It may also have `state()`, if it need not be in "start", and `accrued_interest()`.
    """

    def clauses(self) -> Sequence[Clause]:
        """Its times are years from today, so it leaves out what has passed."""


def require(holds: Any, column: str, fix: str) -> None:
    if not holds:
        raise BadTerm(column, fix)
