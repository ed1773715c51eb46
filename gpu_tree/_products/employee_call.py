"""An employee's call, after Hull and White (2004)."""

from dataclasses import dataclass

from gpu_tree._products.clause import Clause
from gpu_tree._products.sheet import Amount, Level, Rate, Time, require


@dataclass(frozen=True)
class EmployeeCall:
    strike: Amount
    maturity: Time
    vesting: Time = 0.0
    exit_rate: Rate = 0.0
    exit_rate_unvested: Rate | None = None
    exercise_multiple: Level | None = None

    def clauses(self) -> list[Clause]:
        require(self.vesting <= self.maturity, "vesting", "That is after maturity, so it could never be exercised.")
        multiple = self.exercise_multiple
        require(
            multiple is None or multiple >= 1.0, "exercise_multiple", "It is a multiple of the strike, of 1 or more."
        )
        vests = max(self.vesting, 0.0)
        unvested, vested = (0.0, vests), (vests, self.maturity)
        leaves_early = self.exit_rate if self.exit_rate_unvested is None else self.exit_rate_unvested
        if multiple is None:
            exercise = Clause(during=vested, by="holder", cash=-self.strike, shares=1, then="end")
        else:
            exercise = Clause(during=vested, above=multiple * self.strike, cash=-self.strike, shares=1, then="end")
        return [
            Clause(during=unvested, intensity=leaves_early, then="end"),
            Clause(during=vested, intensity=self.exit_rate, below=self.strike, then="end"),
            Clause(during=vested, intensity=self.exit_rate, above=self.strike, cash=-self.strike, shares=1, then="end"),
            exercise,
            Clause(on=self.maturity, above=self.strike, cash=-self.strike, shares=1, then="end"),
        ]
