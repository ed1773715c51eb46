"""What each row of a table of positions holds."""

import datetime as dt
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gpu_tree._core.errors import InputError
from gpu_tree._io.checks.problems import show
from gpu_tree._io.parse.spelling import Spelling, Unreadable, is_empty
from gpu_tree._io.positions.headers import bare, find_fields
from gpu_tree._io.positions.sections import Section, tag_of, text_of
from gpu_tree._io.positions.sizes import DIRECTIONS, STANDARD_MULTIPLIER
from gpu_tree._io.vendors.option_names import Option, is_ticker, looks_like_an_option, read_option
from gpu_tree._io.vendors.roots import INDEX_OF_ROOT, INDIAN_INDICES

# A unit of cash, or of a money-market fund, is priced at no more than this.
CASH_PRICE = 1.01
SIDES = {
    "c": "call",
    "call": "call",
    "calls": "call",
    "p": "put",
    "put": "put",
    "puts": "put",
    "ce": "call",
    "pe": "put",
}
TOTAL_NAMES = ("total", "totals", "subtotal", "subtotals", "grandtotal", "accounttotal", "overalltotals")
KIND_HEADINGS = ("stock", "stocks", "equity", "etfs", "option", "bonds", "funds", "other")
NUMBER_FIELDS = ("quantity", "mark", "last", "bid", "ask", "value", "strike", "spot")
# The kinds of asset, by words in their names. The first that matches is taken.
KINDS = {
    "other": re.compile(r"futur|^fut$|^fop$|bond|fixed income|bill|forex|crypto|mutual|^funds?$|warrant|^war$|cfd"),
    "cash": re.compile(r"cash|money market"),
    "option": re.compile(r"opt"),
    "stock": re.compile(r"stock|equit|^stk$|etf|shares|common|adr"),
}
_CASH = re.compile(r"\*\*$|money market|^cash( &| and| balance)|\bsweep\b|^pending activity", re.IGNORECASE)
_TOTAL = re.compile(r"(^|\s)(sub ?)?totals?:?$|^(sub ?)?totals?\b( for| in|:)", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"[-+(\u2212]?[\d.,' ]*\d[-)]?")
# Interactive Brokers puts a C before a price that is the last close.
_CLOSING_MARK = re.compile(r"^C(?=[\d.,]+$)")
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}")
# A value may rest on another price than the mark. Only beyond these ratios is the multiplier in doubt.
LEAST_RATIO, MOST_RATIO = 0.7, 1.4
# A value is rounded to this much money, and a price to this much.
VALUE_ROUNDING, PRICE_ROUNDING = 0.51, 0.0051


class Position(NamedTuple):
    underlying: str
    option_type: str
    strike: float
    expiry: dt.date | None
    quantity: float
    multiplier: float
    market_price: float
    line: int
    symbol: str
    currency: str = ""


@dataclass
class Findings:
    positions: list[Position] = field(default_factory=list)
    spots: dict[str, float] = field(default_factory=dict)
    dates: set[dt.date] = field(default_factory=set)
    left_out: list[tuple[int, str]] = field(default_factory=list)
    # The positions whose last trade is not the price that the file values them at.
    stale: list[tuple[int, str]] = field(default_factory=list)
    # Of those left out, the ones that seem to be options on a stock or an index.
    unread: list[tuple[int, str]] = field(default_factory=list)
    roots: dict[int, str | None] = field(default_factory=dict)  # of the options, by line


class Source(NamedTuple):
    """What holds for all of a file's tables."""

    word: str  # what it calls a row
    spelling: Spelling
    columns: Mapping[str, Any]
    day: dt.date | None  # of the statement or the valuation, if that is known


def without_prefix(cell: Any) -> Any:
    return _CLOSING_MARK.sub("", cell.strip()) if isinstance(cell, str) else cell


def _kind(text: str) -> str | None:
    return next((kind for kind, words in KINDS.items() if words.search(text.casefold())), None) if text else None


class Entry:
    """One row, with its cells by field."""

    def __init__(self, table: "Entries", line: int, cells: list[Any]) -> None:
        self.table, self.line, self.row = table, line, cells
        self.cells = {name: cells[place] for name, place in table.fields.items() if place < len(cells)}
        self.texts = {name: text_of(cell) for name, cell in self.cells.items()}
        self.names = [name for name in map(self.text, ("symbol", "underlying", "description")) if name.strip("-")]
        self.name = self.names[0] if self.names else ""

    def text(self, name: str) -> str:
        return self.texts.get(name, "")

    def has(self, name: str) -> bool:
        return not is_empty(self.text(name))

    def error(self, name: str, fix: str) -> InputError:
        header, word = self.table.header[self.table.fields[name]], self.table.word
        return InputError(f"{header} is {show(self.text(name))} on {word} {self.line} ({show(self.name)}). {fix}")

    def number(self, name: str) -> float:
        if not self.has(name):
            return math.nan
        try:
            number = self.table.spelling.number(without_prefix(self.cells[name]))
        except Unreadable as fix:
            raise self.error(name, str(fix)) from None
        if math.isinf(number):
            raise self.error(name, "Write a finite number.")
        return number

    def date(self, name: str) -> dt.date:
        try:
            self.table.spelling.date(self.cells[name])
        except Unreadable as fix:
            raise self.error(name, str(fix)) from None
        return self.table.spelling.moment(self.cells[name]).date()

    def kind(self) -> str | None:
        # A column called Type may be the account's, where Cash is the opposite of Margin.
        by_type = _kind(self.text("type"))
        return _kind(self.text("asset")) or (by_type if by_type != "cash" else None) or self.table.kind

    def is_cash_or_total(self) -> bool:
        if self.kind() == "cash" or bare(self.name) in TOTAL_NAMES:
            return True
        # A fund's name may hold any of these words, but then it has a quantity and a price of its own.
        worded = any(_CASH.search(name) or _TOTAL.search(name) or name.casefold() == "cash" for name in self.names)
        shifted = bool(_PLAIN_NUMBER.fullmatch(self.text("description")))  # Its cells are not under their headers.
        return worded and (
            shifted or not (self.has("quantity") and (self.mark() > CASH_PRICE or self._is_unmarked_stock()))
        )

    def _is_unmarked_stock(self) -> bool:
        return math.isnan(self.mark()) and is_ticker(self.name) and self.name.casefold() != "cash"

    def quantity(self) -> float:
        quantity = self.number("quantity")
        if self.has("short_quantity"):
            quantity -= abs(self.number("short_quantity"))
        if self.text("type").casefold() in ("long", "short") and quantity > 0 and not self.has("direction"):
            return DIRECTIONS[self.text("type").casefold()] * quantity
        if self.has("direction") and quantity:
            direction = DIRECTIONS.get(self.text("direction").casefold())
            if direction is None and self.text("direction").casefold() not in SIDES:
                raise self.error("direction", "Write long or short, or leave it empty and give the quantity a sign.")
            if direction == 1 and quantity < 0:
                raise self.error("direction", "The quantity is below 0. Fix one of them.")
            if direction is not None:
                return direction * abs(quantity)
        if quantity * self.number("value") < 0:
            raise self.error("quantity", "Its value has the other sign. Write a short quantity with a minus.")
        return quantity

    def mark(self) -> float:
        """A mark, or else the middle of the quotes, or else the last price."""
        if self.has("mark"):
            return abs(self.number("mark"))
        if 0 <= self.number("bid") <= self.number("ask") > 0:
            return 0.5 * (self.number("bid") + self.number("ask"))
        return abs(self.number("last"))

    def option(self) -> Option | None:
        named = max(filter(None, map(read_option, self.names)), key=lambda one: bool(one.expiry), default=None)
        if named is not None:
            if self.has("strike") and not math.isclose(self.number("strike"), named.strike, abs_tol=0.006):
                raise self.error("strike", f"The symbol says {named.strike:g}. Fix one of them.")
            if named.expiry is None and self.has("expiry"):
                return named._replace(expiry=self.date("expiry"), yearless=None)
            return named
        sides = (SIDES.get(self.text(name).casefold()) for name in ("side", "type", "direction", "asset"))
        if (side := next(filter(None, sides), None)) and self.has("strike") and self.has("expiry"):
            return Option(None, side, self.number("strike"), self.date("expiry"), None)
        return None

    def has_terms(self) -> bool:
        return self.has("side") or self.has("expiry") or self.text("type").casefold() in SIDES

    def seems_an_option(self) -> bool:
        """On a stock or an index, and not on a future."""
        worded = any(map(looks_like_an_option, self.names)) and not self.name.startswith(("/", "./"))
        return self.kind() == "option" or (self.kind() is None and (worded or self.has("side")))

    def may_be_stock(self) -> bool:
        has_terms = self.has_terms()
        if self.kind() == "stock" and not has_terms:
            return not looks_like_an_option(self.name)
        if "asset" in self.table.fields and math.isnan(self.mark()):
            return False  # With neither a kind nor a price, it may be a balance in a currency.
        return self.kind() is None and not has_terms and not any(map(looks_like_an_option, self.names))


class Entries:
    """The rows of one table, read in order."""

    def __init__(self, section: Section, source: Source, found: Findings) -> None:
        self.header, self.word, self.spelling, self.found = section.header, source.word, source.spelling, found
        self.fields, self.day = find_fields(section.header, source.columns), source.day
        # India's brokers, who call the last price LTP, count options in units and not in contracts.
        self.in_units = "ltp" in map(bare, section.header)
        self.kind = "other" if len(section.title.split()) <= 2 and _kind(section.title) == "other" else None
        tagged = tag_of(section.header) == "header"
        self.rows = [row for row in section.rows if not tagged or tag_of(row[1]) not in ("total", "subtotal", "notes")]
        self.strays = section.strays
        # Some statements give the underlying a row of its own, as a heading for those under it.
        self.heading: Entry | None = None
        self.under_heading = 0

    def column(self, name: str) -> list[Any]:
        place = self.fields.get(name)
        return [] if place is None else [cells[place] for _, cells in self.rows if place < len(cells)]

    def read(self) -> None:
        details = {bare(text_of(cell)) for cell in self.column("detail")}
        self.spelling.learn_date_order([*self.column("expiry"), *self.column("date")])
        for line, cells in self.rows:
            entry = Entry(self, line, cells)
            dated = _DATE.fullmatch(entry.name) and (self.found.positions or self.found.left_out)
            if dated or ("summary" in details and bare(entry.text("detail")) == "lot"):
                continue  # It is a lot of the position above, which counts it already.
            if any(map(text_of, cells[len(self.header) :])) and entry.has("quantity"):
                raise InputError(
                    f"{self.word.capitalize()} {line} has {len(cells)} cells, and the header has {len(self.header)}. "
                    "Put quotes around a value that holds the separator."
                )
            self._read_entry(entry)
        self._close_heading()
        for line, cells in self.strays:
            entry = Entry(self, line, cells)
            named = is_ticker(entry.name) or any(map(read_option, entry.names))
            if named and _PLAIN_NUMBER.fullmatch(entry.text("quantity")):
                raise InputError(
                    f"{entry.name!r} on {self.word} {line} looks like a position, but a line of words above it starts "
                    "another table. If it is one, delete that line. If not, delete that table."
                )

    def _close_heading(self) -> None:
        heading = self.heading
        if heading and not self.under_heading and is_ticker(heading.name) and bare(heading.name) not in KIND_HEADINGS:
            self.found.left_out.append((heading.line, heading.name))
        self.heading, self.under_heading = None, 0

    def _read_entry(self, entry: Entry) -> None:
        if entry.kind() != "other" and (option := entry.option()):
            self._read_option(entry, option)
        elif entry.is_cash_or_total():
            return
        elif not entry.has("quantity"):
            if is_ticker(entry.name) and (entry.has("mark") or entry.has("last")):
                raise entry.error("quantity", "Write how many are held: below 0 if they are sold.")
            if entry.name:
                self._close_heading()
                self.heading = entry
        elif entry.may_be_stock() and (name := self._stock_name(entry)):
            self.found.spots.setdefault(name, entry.number("spot") if entry.has("spot") else entry.mark())
            self._add(entry, Position(name, "stock", math.nan, None, 0.0, 1.0, math.nan, entry.line, entry.name))
        elif _PLAIN_NUMBER.fullmatch(entry.text("quantity")) or entry.has("mark") or entry.has("last"):
            if re.search("[1-9]", entry.text("quantity")):
                self._leave_out(entry, entry.seems_an_option())

    def _leave_out(self, entry: Entry, is_option: bool) -> None:
        self.found.left_out.append((entry.line, entry.name))
        if is_option:
            self.found.unread.append((entry.line, entry.name))

    def _heading_name(self) -> str | None:
        if self.heading is None or not is_ticker(self.heading.name):
            return None
        self.under_heading += 1
        return self.heading.name.upper()

    def _stock_name(self, entry: Entry) -> str | None:
        # In a grouped statement, the first row under a heading may be the stock, by the company's name.
        grouped = "description" not in self.fields and bare(self.header[self.fields.get("symbol", 0)]) == "instrument"
        if grouped and self.heading is not None:
            return None if self.under_heading else self._heading_name()
        underlying = entry.text("underlying")
        if is_ticker(underlying) and bare(underlying) != bare(entry.name) and entry.kind() is None:
            # It is something on that stock. A contract for difference moves as the stock does.
            return (
                underlying.upper() if any("CFD" in text.upper().split() for text in map(text_of, entry.row)) else None
            )
        return entry.name.upper() if is_ticker(entry.name) or (entry.name and entry.kind() == "stock") else None

    def _read_option(self, entry: Entry, option: Option) -> None:
        # The root is kept where it differs from the underlying's name, since it tells an adjusted contract.
        tickers = (entry.text(name).upper() for name in ("underlying", "symbol"))
        name = option.root or next((text for text in tickers if text and " " not in text), None) or self._heading_name()
        if option.root and is_ticker(entry.text("underlying")) and not option.root[-1].isdigit():
            name = entry.text("underlying").upper()
        elif name in INDEX_OF_ROOT and entry.name.upper().split()[0] == INDEX_OF_ROOT[name]:
            name = INDEX_OF_ROOT[name]
        if option.yearless and self.day is None:
            raise InputError(
                f"Nothing gives the year of {entry.name!r} on {self.word} {entry.line}. Add a line such as: As of "
                "2026-06-19."
            )
        expiry = option.expiry_after(self.day) if self.day else option.expiry
        if name is None or name.startswith(("/", "./")) or expiry is None:
            self._leave_out(entry, expiry is None)
            return
        if not entry.has("quantity"):
            raise entry.error("quantity", "Write how many are held: below 0 if they are sold.")
        if self.heading is not None and self.heading.name.upper() == name:
            self.under_heading += 1
        usual = 1.0 if self.in_units or name in INDIAN_INDICES else STANDARD_MULTIPLIER
        multiplier = entry.number("multiplier") if entry.has("multiplier") else option.multiplier or usual
        if multiplier <= 0:
            raise entry.error("multiplier", "Write how many units a contract covers, such as 100.")
        if entry.has("spot") and not name[-1].isdigit():  # An adjusted contract is not on that price.
            self.found.spots.setdefault(name, entry.number("spot"))
        self._add(
            entry, Position(name, option.side, option.strike, expiry, 0.0, multiplier, 0.0, entry.line, entry.name)
        )
        self.found.roots[entry.line] = option.root

    def _add(self, entry: Entry, position: Position) -> None:
        quantity, mark = entry.quantity(), entry.mark()
        if entry.has("date"):
            self.found.dates.add(entry.date("date"))
        if quantity == 0:
            return
        units, stated = abs(quantity) * position.multiplier, abs(entry.number("value"))
        if position.expiry and mark > 0 and stated > 0:
            is_last_trade = not entry.has("mark") and mark == abs(entry.number("last"))
            differs = abs(stated - units * mark) > VALUE_ROUNDING + PRICE_ROUNDING * units
            if differs and not LEAST_RATIO < stated / (units * mark) < MOST_RATIO:
                fix = f"That is not the quantity times the mark times a multiplier of {position.multiplier:g}."
                raise entry.error("value", f"{fix} Give the right one in a Multiplier column, or drop this column.")
            if differs and is_last_trade:
                mark = stated / units
                self.found.stale.append((entry.line, entry.name))
        found = position._replace(quantity=quantity, market_price=mark, currency=entry.text("currency"))
        self.found.positions.append(found)
