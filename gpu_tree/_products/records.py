"""A row and a clause as records, which compiled code reads on the host and the device alike."""

from gpu_tree._core.portable import Record

# Who decides whether a clause acts.
NOBODY, HOLDER, ISSUER = range(3)
# When it can. A Bermudan's holder decides before a dividend that is paid on the same date.
ON, DURING, BEFORE_DIVIDEND = range(3)
# The state that follows a clause that ends the contract.
END = -1


class Setting(Record):
    """The market of one row, how long it lasts, and how closely it is priced."""

    spot: float
    maturity: float
    model: int
    rate: float  # a curve's forward rates are added to these two,
    dividend_yield: float
    sigma: float  # and its forward volatilities multiply this
    parameter0: float  # the model's own columns, in the order of `Model.columns`
    parameter1: float
    parameter2: float
    parameter3: float
    table_start: int  # of a tabulated model,
    row_length: int  # and how long each of a surface's rows is there
    absorb_lower: float
    absorb_upper: float
    schedule: int  # its first `Period`; 0 if nothing changes with time
    tol: float


class PackedRow(Setting):
    """One checked row: see `Terms`."""

    side: float
    payout: int
    exercise: int
    knock_in: int
    dated: int
    strike: float
    lower_barrier: float
    upper_barrier: float
    rebate: float
    penalty: float
    contract: int
    state: int


class PackedClause(Record):
    """A clause in one state, at one time or in one window. States are numbers, and a contract starts in 0.

    A contract's clauses are stored in the order of their starts.
    """

    timing: int
    start: float
    end: float
    place: int  # in the contract's list, which says what comes first at one moment
    state: int
    then: int
    depth: int  # of its state: a window leads only to a deeper one
    by: int
    above: float  # infinite if it has no such guard
    below: float
    cash: float
    shares: float
    accrual: float
    intensity: float
    drop: float
    # The lattice fills these in.
    number: int  # among the contract's packed clauses
    folded: int  # whether a step allows for it by itself: see `lattice.roll.windows`
    meets: float  # for an issuer's window: the spot at which a holder's right pays the same at its start, or inf
