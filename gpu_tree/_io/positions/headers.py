"""What brokers call the columns of a table of positions."""

import functools
import re
from collections.abc import Iterable, Mapping
from typing import Any

from gpu_tree._io.positions.sizes import CURRENCY_HEADERS, DIRECTION_HEADERS
from gpu_tree._io.vendors.names import SIZE_NAMES

# Each field's names, without case or punctuation. Where a table has several, the first listed is taken.
NAMES = {
    "symbol": "optioncode optionsymbol occsymbol contractsymbol localsymbol symbol instrument financialinstrument "
    "financialinstrumentdescription ticker security contract symbolcusip tradingsymbol",
    "description": "description securitydescription instrumentdescription name securityname",
    "underlying": "underlying underlyingsymbol underlyingticker chainsymbol root symbol ticker",
    "quantity": " ".join(SIZE_NAMES["quantity"]) + " shares units netposition positionsize longquantity",
    "short_quantity": "shortquantity",
    "direction": " ".join(DIRECTION_HEADERS),
    "currency": " ".join(CURRENCY_HEADERS),
    "multiplier": " ".join(SIZE_NAMES["multiplier"]),
    "asset": "assetclass assetcategory assettype securitytype sectype instrumenttype producttype",
    "type": "type",
    "side": "optiontype callput putcall right cp pc",
    "strike": "strike strikeprice",
    "expiry": "expiry expiration expirationdate expirydate expdate exp",
    "mark": "mark markprice marketprice mktprice currentprice mid midprice",
    "bid": "bid bidprice",
    "ask": "ask askprice",
    "last": "closeprice closingprice lastprice last close price shareprice ltp",
    "value": "marketvalue mktval mktvalue markvalue positionvalue currentvalue endingvalue value",
    "spot": "spot underlyingprice underlyinglastprice underlyinglast underlyingmark",
    "date": "valuationdate reportdate asofdate asof positiondate cobdate",
    "detail": "levelofdetail datadiscriminator",
}
# The field that each of our names stands for, in `columns=`.
FIELD_OF = {
    name: name for name in ("symbol", "underlying", "quantity", "multiplier", "strike", "expiry", "bid", "ask", "spot")
}
FIELD_OF |= {"occ_symbol": "symbol", "option_type": "side", "market_price": "mark", "valuation_date": "date"}
# Only a table of trades or of payments has one of these.
TRADE_HEADERS = set(
    "exectime timeplaced poseffect ordertype orderid tradeid action buysell proceeds transactiontype transcode "
    "settlementdate settledate datetime paydate".split()
)
LONGEST_HEADER = 80


@functools.lru_cache(maxsize=4096)
def bare(header: str) -> str:
    """`Qty (Quantity)` is `qty`, and `Last Price $` is `lastprice`. A percentage keeps its sign, and so is no match."""
    return re.sub(r"\([^()%]*\)|[^a-z0-9%]", "", header[:LONGEST_HEADER].casefold())


def find_fields(headers: Iterable[Any], columns: Mapping[str, Any]) -> dict[str, int]:
    """The place of each field's column. `columns` has the caller's own headers for some of our names."""
    places: dict[str, int] = {}
    for place, header in enumerate(headers):
        places.setdefault(bare(str(header)), place)
    found = {}
    for field, names in NAMES.items():
        if (name := next((name for name in names.split() if name in places), None)) is not None:
            found[field] = places[name]
    chosen = {
        FIELD_OF[name]: places[bare(str(header))]
        for name, header in columns.items()
        if name in FIELD_OF and bare(str(header)) in places
    }
    found = {field: place for field, place in found.items() if place not in chosen.values()} | chosen
    if found.get("underlying") == found.get("symbol"):
        found.pop("underlying", None)
    return found


def names_positions(fields: dict[str, int]) -> bool:
    return "quantity" in fields and not fields.keys().isdisjoint(("symbol", "description", "underlying"))


def is_header_of_positions(words: list[str], columns: Mapping[str, Any]) -> bool:
    quantities = {bare(str(columns["quantity"]))} if "quantity" in columns else QUANTITY_HEADERS
    counted = any(bare(word) in quantities for word in words if word[:1].isalpha())
    return counted and names_positions(find_fields(words, columns))


QUANTITY_HEADERS = frozenset(NAMES["quantity"].split())
