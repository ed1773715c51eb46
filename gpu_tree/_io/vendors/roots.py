"""What the root of a listed option's symbol, or its underlying's name, says about its terms."""

import enum
import functools
import re

# American index options, such as OEX, are left out. Those of the first set stop at the open of their last day.
OPENING_ROOTS = {"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW", "CBTX", "MBTX"}
EUROPEAN_ROOTS = OPENING_ROOTS | {"SPXW", "NDXP", "RUTW", "XSP", "XEO", "MRUT", "XND", "MXEA", "MXEF", "MXUSA", "NANOS"}
EUROPEAN_ROOTS |= {"CBTXW", "MBTXW", "MXACW", "MXWLD"}
INDIAN_INDICES = {"NIFTY", "BANKNIFTY", "FINNIFTY", "MIDCPNIFTY", "SENSEX", "BANKEX"}
# Roots that name a series of options on an index.
INDEX_OF_ROOT = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX", "CBTXW": "CBTX", "MBTXW": "MBTX"}
# Yahoo's names for some of those indices.
OTHER_NAMES = {"GSPC": "SPX", "NSEI": "NIFTY", "NSEBANK": "BANKNIFTY", "NIFTY 50": "NIFTY"}

# What follows the root in an OCC symbol.
SERIES = r"\s*\d{6}[CP][\d.]+"
# Vendors write an index as ^SPX, $SPX.X, .SPX, _SPX, I:SPX or SPX Index, and brokers put an option's terms after it.
_NAME = re.compile(
    rf"(?:[A-Z]+:|[.^$_-])?(?P<flex>[1-4])?(?P<root>NIFTY 50|[A-Z]+?)(?P<adjusted>\d)??"
    rf"(?:(?P<series>{SERIES})|\.X|(?: US)? INDEX|(?P<terms>[ _]+\W?\w*\d.*))?"
)
# India's names end in CE or PE, for a European call or put. The exchanges of coins write dashes.
_INDIAN, _COIN = re.compile(r".*\d\d ?[CP]E"), re.compile(r"[A-Z]+-\w+-[\d.]+-[CP](-USD[CT]?)?")


class Fact(enum.IntFlag):
    EUROPEAN = enum.auto()
    SETTLES_AT_OPEN = enum.auto()  # if the name is the option's own, and not its underlying's
    ON_A_FUTURE = enum.auto()  # and not on the index that it names
    ADJUSTED = enum.auto()  # so it may not deliver 100 shares
    US_LISTED = enum.auto()
    US_CONTRACT = enum.auto()  # the name is of one contract there, which is on 100 units
    ALL_WEEK = enum.auto()  # It trades at weekends too.


@functools.lru_cache(maxsize=1 << 14)
def facts_of(name: str, is_a_root: bool) -> Fact:
    """`is_a_root` says that a name with no terms is the option's root. The underlying SPX also has SPXW's options."""
    name, facts = name.strip().upper(), Fact(0)
    if _INDIAN.fullmatch(name) or _COIN.fullmatch(name):
        return Fact.EUROPEAN | (Fact.ALL_WEEK if "-" in name else facts)
    if not (match := _NAME.fullmatch(name)):
        return facts
    root, is_an_option = OTHER_NAMES.get(match["root"], match["root"]), match["series"] or match["terms"]
    if (match["flex"] or match["adjusted"]) and not (is_an_option or is_a_root):
        return facts
    holds = {
        # A FLEX option's first digit gives its exercise: 1 and 3 are American, and 2 and 4 European.
        Fact.EUROPEAN: match["flex"] in "24" if match["flex"] else root in EUROPEAN_ROOTS or root in INDIAN_INDICES,
        Fact.SETTLES_AT_OPEN: root in OPENING_ROOTS and not match["flex"] and (match["series"] or is_a_root),
        Fact.ON_A_FUTURE: root in ("VIX", "VIXW"),
        Fact.ADJUSTED: match["adjusted"],
        Fact.US_LISTED: match["series"] or root in EUROPEAN_ROOTS,
        Fact.US_CONTRACT: match["series"],
    }
    return Fact(sum(fact for fact, is_so in holds.items() if is_so))
