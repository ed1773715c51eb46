"""Which of the user's columns is which of ours."""

import difflib
import functools
import re
from collections.abc import Collection, Hashable, Iterable, Mapping

from gpu_tree._core.errors import InputError
from gpu_tree._io.parse.units import UNITS, split_unit
from gpu_tree._market.building import YIELDS
from gpu_tree._models import MODELS
from gpu_tree._products.catalogue import product_columns
from gpu_tree._products.kinds import LEVELS, WINDOW_TERMS

OWN_COLUMNS = tuple(dict.fromkeys(parameter.name for model in MODELS if model.named for parameter in model.columns))
QUOTE_COLUMNS = ("market_price", "bid", "ask")
NUMBER_COLUMNS = (
    *("spot", "strike", "maturity", "rate", "sigma", "dividend_yield", "borrow_rate"),
    *("rebate", "penalty", "strike_divisor"),
    *LEVELS,
    *OWN_COLUMNS,
    *QUOTE_COLUMNS,
)
DATE_COLUMNS = ("expiry", "valuation_date")
PAYMENT_COLUMNS = ("dividends", "proportional_dividends")
LIST_COLUMNS = (*PAYMENT_COLUMNS, "exercise_times", "barrier_times")
RATE_COLUMNS = ("rate", *YIELDS)
CURVE_COLUMNS = (*RATE_COLUMNS, "sigma")
WORD_COLUMNS = ("option_type", "exercise", "model", "dividend_model", "knock", "occ_symbol")
COLUMNS = (*NUMBER_COLUMNS, *DATE_COLUMNS, *LIST_COLUMNS, *WORD_COLUMNS, "first_exercise", *WINDOW_TERMS)

# These count only where `columns=` or a constant names them, since they have always passed through.
SIZE_COLUMNS = ("quantity", "multiplier")
NAMING_COLUMNS = ("underlying", "symbol")
SIZE_NAMES = {
    "quantity": ("quantity", "qty", "qty(quantity)", "position", "pos", "contracts", "lots", "netqty", "netquantity"),
    "multiplier": (
        "multiplier",
        "mult",
        "contractmultiplier",
        "contractsize",
        "lotsize",
        "sharespercontract",
        "tradevaluemultiplier",
    ),
}

# Market data, in which vendors write 0 for "none".
VENDOR_SPOTS = "underlying_last underlying_price active_underlying_price active_underlying_price_1545"
VENDOR_VOLATILITIES = "iv implied_vol implied_volatility implied_volatility_1545 impl_volatility"
ALIASES = {
    "spot": f"S S0 spot_price stock_price {VENDOR_SPOTS}",
    "strike": "K strike_price exercise_price",
    "maturity": "T tau ttm time_to_maturity time_to_expiry years_to_expiry",
    "rate": "r risk_free_rate interest_rate",
    "sigma": f"vol volatility {VENDOR_VOLATILITIES}",
    "dividend_yield": "q div_yield",
    "option_type": "type cp_flag cp call_put put_call right",
    "exercise": "exercise_style exercise_type",
    "expiry": "expiration expiration_date expiry_date exdate maturity_date",
    "valuation_date": "quote_date data_date trade_date pricing_date as_of_date date",
    "occ_symbol": "contract_symbol option_symbol option_root",
    "market_price": "mid mid_price option_price premium",
    "bid": "bid_1545 best_bid",
    "ask": "ask_1545 best_offer",
}
# These are taken only where a call would otherwise lack a column, the first that is there.
LAST_RESORTS = {
    "spot": "underlying_value stk_px underlying_close",
    "expiry": "expir_date expire_date exp_date",
    "valuation_date": "quote_datetime quote_time quote_last_updated ts_recv timestamp",
    "maturity": "yte dte days_to_expiry days_to_expiration",
    "rate": "i_rate",
    "dividend_yield": "div_rate",
    "sigma": "smooth_smv_vol smv_vol",
    "bid": "bid_px bid_price bid_px_00 bid1_price",
    "ask": "ask_px ask_price offer ask_px_00 ask1_price",
    "market_price": "midpoint mark mark_price last_price last_sale last ltp",
}
# Most last resorts are taken whenever any column is lacking. These are taken only for the one that is.
OWN_LACK_ONLY = {"quotelastupdated": "valuation_date", "tsrecv": "valuation_date", "timestamp": "valuation_date"}
OWN_LACK_ONLY |= dict.fromkeys(("bidpx00", "askpx00", "bid1price", "ask1price"), "market_price")
# Where two columns could each be one of ours, these are the less likely: Cboe's Vol is the volume.
VAGUE_NAMES = ("vol", "date", "type", "right", "premium", "exdate", "s", "t", "k", "r", "q")
# The times of American vendors that write them in UTC.
UTC_STAMPS = ("quotelastupdated", "tsrecv")
# ORATS, which is told by its smoothed volatility, has two columns each for the day and the spot. These are meant.
ORATS_MARK, ORATS_CHOICES = "smvvol", ("tradedate", "stockprice")
IN_DAYS = ("dte", "daystoexpiry", "daystoexpiration")
LAST_TRADES = ("lastprice", "lastsale", "last", "ltp")


@functools.lru_cache(maxsize=4096)
def plain(name: Hashable) -> str:
    """A name without its letter case, spacing and punctuation."""
    return re.sub(r"[\s_\-.\ufeff]+", "", str(name)).casefold()


_OURS = frozenset(COLUMNS)
_EXACT = {plain(name): name for name in COLUMNS}
_ALIASED = {plain(alias): name for name, aliases in ALIASES.items() for alias in aliases.split()}
_RESORTED = {plain(alias): name for name, aliases in LAST_RESORTS.items() for alias in aliases.split()}
ZERO_IS_MISSING = {plain(alias) for alias in f"{VENDOR_SPOTS} {VENDOR_VOLATILITIES}".split()}


def meaning(header: Hashable) -> str | None:
    return _EXACT.get(plain(header)) or _ALIASED.get(plain(header))


def with_unit(header: Hashable) -> str | None:
    """The column that a header such as `Volatility (%)` names."""
    stem, unit = split_unit(header)
    name = meaning(stem) or _RESORTED.get(plain(stem)) if unit else None
    return name if unit in UNITS.get(name or "", ()) else None


def any_meaning(header: Hashable) -> str | None:
    """What a header could be taken for, if need be."""
    bare = str(header).strip().strip("[]")
    return meaning(bare) or with_unit(bare) or _RESORTED.get(plain(bare))


def lacking(names: Collection[str], quoted: bool, needs_sigma: bool) -> list[str]:
    """The columns that every row needs, and that are not among these."""
    have = {*names, *(("expiry", "option_type", "strike") if "occ_symbol" in names else ())}
    timed = "valuation_date" if "expiry" in have and "maturity" not in have else "maturity"
    needed = ["spot", "strike", timed, "option_type", "rate", *["sigma"] * (needs_sigma and "model" not in have)]
    return [name for name in (*needed, *["market_price"] * (quoted and not {"bid", "ask"} <= have)) if name not in have]


def holds_pairs(name: str) -> bool:
    return name in PAYMENT_COLUMNS or name in product_columns("schedule")


def holds_a_list(name: str) -> bool:
    """Whether one row's value is a list of times, or of pairs. Such a list is no array and no axis."""
    return name in LIST_COLUMNS or name in product_columns("times", "word or times", "schedule")


def check_ours(names: Iterable[str], where: str) -> None:
    for name in names:
        if name not in COLUMNS and name not in (
            *SIZE_COLUMNS,
            *NAMING_COLUMNS,
            "delta",
            "contract",
            "quoted",
            *product_columns(),
        ):
            guess = (
                [meaning(name)]
                if meaning(name)
                else difflib.get_close_matches(str(name), (*COLUMNS, "contract", *product_columns()), 1)
            )
            fix = f"Did you mean {guess[0]}?" if guess else f"The columns are: {', '.join(sorted(COLUMNS))}."
            raise InputError(f"{where} names {name!r}, which is no column or option of gpu_tree. {fix}")


def mapped_place(headers: list[Hashable], theirs: Hashable) -> int | None:
    """Of the one header that `columns=` means by this."""
    same = [k for k, header in enumerate(headers) if header == theirs]
    same = same or [k for k, header in enumerate(headers) if plain(header) == plain(theirs)]
    return same[0] if len(same) == 1 else None


def resolve(
    headers: Collection[Hashable],
    columns: Mapping[str, Hashable],
    constants: Collection[str],
    unused: Collection[str],
    supplied: Collection[str] = (),
) -> dict[str, int]:
    """The position of the header that holds each of our columns.

    The names in `unused` are not looked for, and no last resort is taken for those that a market has `supplied`.
    """
    listed = list(headers)
    check_ours(columns, "columns=")
    check_ours(constants, "An argument")
    for name in (*columns, *constants):
        if name in unused:
            raise InputError(f"{name} is not used by this calculation. Leave it out.")
    found: dict[str, int] = {}
    for name, theirs in columns.items():
        if (place := mapped_place(listed, theirs)) is None:
            count = sum(plain(header) == plain(theirs) for header in listed)
            raise InputError(
                f"{name} is mapped to {theirs!r}, and {count or 'no'} columns have that name. "
                f"Name one of: {', '.join(map(str, listed))}."
            )
        found[name] = place
    free = [k for k in range(len(listed)) if k not in found.values()]
    ours = not columns and all(type(header) is str and header in _OURS for header in listed)
    if ours and len({*listed, *constants, *unused}) == len(listed) + len(constants) + len(unused):
        return {str(name): place for place, name in enumerate(listed)}  # There is nothing to find or to choose.
    for known in (_EXACT, _ALIASED):
        candidates: dict[str, list[int]] = {}
        for k in free:
            name = known.get(plain(listed[k]), "")
            if name and name not in found and name not in unused and not (known is _ALIASED and name in constants):
                candidates.setdefault(name, []).append(k)
        for name, places in candidates.items():
            places = [k for k in places if listed[k] == name] or places
            # Our own implied volatility, with its status beside it, beats a vendor's.
            places = [k for k in places if listed[k : k + 2] == ["implied_volatility", "status"]] or places
            if len(places) > 1 and ORATS_MARK in map(plain, listed):
                places = [k for k in places if plain(listed[k]) in ORATS_CHOICES] or places
            if len(places) > 1:
                likelier = listed[min(places, key=lambda k: plain(listed[k]) in VAGUE_NAMES)]
                raise InputError(
                    f"The columns {' and '.join(repr(listed[k]) for k in places)} could each be {name}. Drop or rename "
                    f"one, or choose with columns={{{name!r}: {likelier!r}}} "
                    f"(--column {name}={likelier})."
                )
            found[name] = places[0]
    for name in constants:
        if name in found:
            raise InputError(f"{name} is given both as a constant and as the column {listed[found[name]]!r}. Drop one.")
    for k in free:
        name = with_unit(listed[k]) or ""
        dated = (
            name == "maturity" and "expiry" in found and ("valuation_date" in found or "valuation_date" in constants)
        )
        if (
            name
            and not dated
            and name not in (*found, *constants, *unused)
            and (name != "sigma" or name in supplied or "model" not in (*found, *constants))
        ):
            found[name] = k
    _take_last_resorts(listed, found, [*constants, *supplied], unused)
    return found


def find_columns(
    headers: list[Hashable], spellings: Mapping[str, Collection[str]], columns: Mapping[str, Hashable]
) -> dict[str, int]:
    """For a table beside the book. Each name has the header that `columns` maps, or else its first spelling there."""
    found = {
        name: place
        for name in spellings
        if name in columns and (place := mapped_place(headers, columns[name])) is not None
    }
    stems = [plain(split_unit(header)[0]) if k not in found.values() else None for k, header in enumerate(headers)]
    for name, spelt in spellings.items():
        if name not in found and (stem := next((stem for stem in spelt if stem in stems), None)):
            found[name] = stems.index(stem)
    return found


def spellings_of(name: str) -> tuple[str, ...]:
    """One of our columns, its aliases and its last resorts."""
    return tuple(map(plain, f"{name} {ALIASES.get(name, '')} {LAST_RESORTS.get(name, '')}".split()))


def _take_last_resorts(
    headers: list[Hashable], found: dict[str, int], constants: Collection[str], unused: Collection[str]
) -> None:
    def missing() -> list[str]:
        return lacking([*found, *constants], "market_price" not in unused, "sigma" not in unused)

    if len(found) == len(headers) or not missing():
        return
    symbol = next((k for k, header in enumerate(headers) if plain(header) == "symbol"), None)
    if {"strike", "option_type"} <= set(missing()) and symbol is not None:
        found["occ_symbol"] = symbol
    ranks = {alias: rank for rank, alias in enumerate(_RESORTED)}
    offered = [(k, str(header).strip().strip("[]")) for k, header in enumerate(headers) if k not in found.values()]
    for k, header in sorted(offered, key=lambda pair: ranks.get(plain(pair[1]), -1)):
        name = any_meaning(header) or ""
        fixes = {name, "valuation_date"} if name == "maturity" else {name}
        if name in ("maturity", "market_price", "sigma") and fixes.isdisjoint(missing()):
            continue
        if plain(header) in OWN_LACK_ONLY and OWN_LACK_ONLY[plain(header)] not in missing():
            continue
        if name and name not in (*found, *constants, *unused):
            found[name] = k
    if symbol is not None and symbol not in found.values() and {"strike", "option_type", "maturity"} & {*missing()}:
        found["occ_symbol"] = symbol
