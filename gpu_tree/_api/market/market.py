"""`Market` and `Calibration`, each of which can give the other, and `calibrate`."""

import datetime as dt
import json
import os
import textwrap
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Unpack

import pandas as pd

from gpu_tree._analytics.status import OK
from gpu_tree._api.frames import as_pandas
from gpu_tree._api.implied import volatility_job
from gpu_tree._api.job import MarketBase
from gpu_tree._api.keywords import FitKeywords, MarketKeywords
from gpu_tree._api.market.calibrating import fit_quotes, market_of
from gpu_tree._api.market.fit_file import Fit, as_saved, from_saved, opening
from gpu_tree._api.market.many_fits import fit_each
from gpu_tree._api.market.market_file import load_market, save_market
from gpu_tree._api.market.rolling import roll
from gpu_tree._core.errors import InputError, InputWarning, warn
from gpu_tree._io.checks.market_values import MARKET_KEYWORDS, Values, read_dividends, read_keywords, read_table
from gpu_tree._io.checks.underlyings import Underlyings, unmatched_dividends
from gpu_tree._io.files.saved import read_saved, write_saved
from gpu_tree._io.parse.spelling import Spelling
from gpu_tree._io.vendors.yields import is_par_table, read_par_table, refuse_histories
from gpu_tree._market.curve import Curve


def _without(values: Values, names: Any) -> Values:
    return {name: value for name, value in values.items() if name not in names}


def _as_html(table: pd.DataFrame) -> str:
    """A notebook shows it small: a long cell is cut short, and so is a long table."""
    cells = table.map(lambda cell: textwrap.shorten(f"{cell:.6g}" if isinstance(cell, float) else str(cell), 60))
    return str(cells.where(table.notna(), "").to_html(index=False, max_rows=20))


def _par_curve(table: pd.DataFrame, valuation_date: Any) -> Curve:
    refuse_histories("rate", table, "The table of rates")
    if not is_par_table(table):
        raise InputError("The table of rates is not the Treasury's par yields. Give a gpu_tree.Curve of zero rates.")
    written = read_keywords({"valuation_date": valuation_date}).get("valuation_date")
    return read_par_table(table, Spelling(), written and dt.date.fromisoformat(written[:10]), "The table of rates")


def _updated(old: Underlyings, table: Any, written: Mapping[str, Any]) -> Underlyings:
    keywords = dict(written)
    if table is not None and "trading_calendar" in (table := as_pandas(table)):
        if len(calendars := table["trading_calendar"].unique()) != 1:
            raise InputError("The table's underlyings differ in their trading_calendar. Make a market for each.")
        keywords.setdefault("trading_calendar", None if pd.isna(calendars[0]) else calendars[0])
    paid = read_dividends(as_pandas(keywords.pop("dividends"))) if hasattr(keywords.get("dividends"), "columns") else {}
    if hasattr(keywords.get("rate"), "columns"):
        keywords["rate"] = _par_curve(as_pandas(keywords["rate"]), (old.shared | keywords).get("valuation_date"))
    given = read_keywords(keywords, old.shared) | ({"dividends": paid.pop(None)} if None in paid else {})
    rows: dict[Any, Values] = {}
    if table is not None:
        rows = read_table(table, lambda name: old.shared | old.own.get(name, {}) | given)
    named = table is not None and None not in rows
    given = rows.pop(None, {}) | given
    replaced = {*keywords, *given}
    own = {name: _without(values, replaced) for name, values in old.own.items()}
    own |= {name: own.get(name, {}) | values for name, values in rows.items()}
    listed = old.listed or named
    if listed and (strangers := [name for name in paid if name not in own]):
        if (unmatched := unmatched_dividends(own, paid))[0]:
            raise InputError(f"The underlying {unmatched[0][0]} would get no dividends. {unmatched[1]}")
        warn(
            f"The dividends of {', '.join(strangers[:5])}{', ...' * (len(strangers) > 5)} were left out, since the "
            "market has no such underlying.",
            InputWarning,
        )
    own |= {name: own.get(name, {}) | {"dividends": some} for name, some in paid.items() if name in own or not listed}
    return Underlyings(_without(old.shared, replaced) | given, own, listed)


class Market(MarketBase):
    """Spots, curves, dividends and models for any number of underlyings. It never changes.

    Args:
        table: A pandas or Polars frame with a row for each `underlying`, and any market or model columns. With no
            table, the market serves every row.
        **keywords: Values for all underlyings whose rows lack them, such as `rate=0.05`. `dividends` may be a table
            of `underlying`, `ex_date` (or `time`) and `amount`, and `rate` the Treasury's table of par yields.

    Examples:
        >>> table = pd.DataFrame({"underlying": ["XYZ", "ABC"], "spot": [100, 50], "sigma": [0.2, 0.3]})
        >>> market = gpu_tree.Market(table, rate=0.02).replace(rate=0.05)
        >>> market.save("market.json")
        >>> put = dict(underlying="XYZ", strike=100, maturity=1, option_type="put")
        >>> round(gpu_tree.price(market=gpu_tree.Market.load("market.json"), **put), 2)
        6.09
    """

    _fits: Mapping[str, "Calibration"]

    def __init__(self, table: Any = None, **keywords: Unpack[MarketKeywords]) -> None:
        vars(self).update(_underlyings=_updated(Underlyings(), table, keywords), _fits={})

    @classmethod
    def _of(cls, underlyings: Underlyings, fits: Mapping[str, Fit]) -> "Market":
        market = cls.__new__(cls)
        vars(market).update(
            _underlyings=underlyings,
            _fits={
                name: fit if isinstance(fit, Calibration) else Calibration(**vars(fit)) for name, fit in fits.items()
            },
        )
        return market

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A Market never changes. market.replace(...) gives one with new values.")

    def __repr__(self) -> str:
        known = self._underlyings
        served = f"{len(known.own):,} underlyings" if known.listed else "any underlying"
        return f"Market({served}: {', '.join(sorted(known.names()))})"

    def _repr_html_(self) -> str:
        return _as_html(self.table)

    @property
    def fits(self) -> Mapping[str, "Calibration"]:
        """Each fitted underlying's `Calibration`."""
        return MappingProxyType(self._fits)

    @property
    def table(self) -> pd.DataFrame:
        """A copy of what the market holds, with a row for each `underlying`. A row with none serves any other."""
        known = self._underlyings
        rows = [{"underlying": name} | known.shared | values for name, values in known.own.items()]
        table = pd.DataFrame(rows + [known.shared] * (not known.listed))
        return table[[name for name in ("underlying", *MARKET_KEYWORDS) if name in table]]

    def roll(self, valuation_date: Any) -> "Market":
        """This market on a later day. Dates stay where they are, and each spot falls by the dividends that pass.

        Examples:
            >>> market = gpu_tree.Market(spot=100, dividends=[("2027-03-01", 2)], valuation_date="2027-02-26")
            >>> market.roll("2027-03-01").table["spot"].tolist()
            [98.0]
        """
        return self._of(roll(self._underlyings, valuation_date), self._fits)

    def replace(self, table: Any = None, **keywords: Unpack[MarketKeywords]) -> "Market":
        """A market with these values in place of the old ones, and any new underlyings added.

        A keyword holds for every underlying, and `None` takes a value away.
        """
        return self._of(_updated(self._underlyings, table, keywords), self._fits)

    def calibrate(self, quotes: Any, model: str = "local_volatility", **arguments: Unpack[FitKeywords]) -> "Market":
        """A new market, with each underlying in the quotes fitted as by `gpu_tree.calibrate`.

        One that cannot be fitted is named in a warning, and has no model in the new market.

        Examples:
            >>> quotes = gpu_tree.read_contracts("examples/quotes.csv")
            >>> market = gpu_tree.Market(spot=100, rate=0.045, dividends=[(0.2, 0.8)])
            >>> fitted = market.calibrate(quotes.assign(underlying="XYZ"), model="cev")
            >>> list(fitted.fits)
            ['XYZ']
        """
        frame: pd.DataFrame = as_pandas(quotes)
        underlyings, fits = fit_each(self, frame, model, dict(arguments))
        return self._of(underlyings, {**self._fits, **fits})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, with the fits. The file appears whole or not at all."""
        save_market(self._underlyings, self._fits, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Market":
        """Read a saved market, or a saved calibration. The file is only data: nothing in it is run."""
        saved = load_market(path)
        return cls._of(market_of(saved), {}) if isinstance(saved, Fit) else cls._of(*saved)


class Calibration(Fit):
    """A model fitted to quotes.

    Attributes:
        parameters: What was fitted, as `batch_price`'s keywords: `model` and its own columns, or an implied surface as
            `sigma`; and `dividend_yield`.
        quotes: The input, with `price`, `inside` (its bid and ask; NA if it has none) and `status` (`ok`, or why it
            was left out).

    Examples:
        >>> quotes = gpu_tree.read_contracts("examples/quotes.csv")
        >>> market = gpu_tree.Market(spot=100, rate=0.045, dividends=[(0.2, 0.8)])
        >>> gpu_tree.calibrate(quotes, model="cev", market=market).save("fit.json")
        >>> fit = gpu_tree.Calibration.load("fit.json")
        >>> round(gpu_tree.price(market=fit.market, option_type="put", strike=100, maturity=0.5), 1)
        5.7
    """

    def _repr_html_(self) -> str:
        """The parameters, and how well they fit."""
        quotes, inside = self.quotes, self.quotes["inside"].dropna()
        quality = {"quotes": f"{len(quotes):,}", "used": f"{(quotes['status'] == OK).sum():,}"}
        quality |= {"inside their spreads": f"{inside.mean():.1%}"} if len(inside) else {}
        return _as_html(pd.DataFrame([self.parameters | quality]))

    @property
    def market(self) -> Market:
        """The fitted model, with the spot, rate and dividends that it was fitted on. It serves no other underlying."""
        return Market._of(market_of(self), {})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON. The file appears whole or not at all."""
        write_saved(as_saved(self), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Calibration":
        """Read what `save` wrote. The file is only data: nothing in it is run."""
        text = read_saved(path)
        with opening(path, "calibration", "Calibrate again.") as check:
            return cls(**vars(from_saved(json.loads(text), check)))


def calibrate(quotes: Any, model: str = "local_volatility", **arguments: Unpack[FitKeywords]) -> Calibration:
    """Fit a model to one underlying's American or European quotes. docs/calibration.md says how.

    Args:
        quotes: A pandas or Polars frame, with `bid` and `ask` or a `market_price`.
        model: "local_volatility", "implied_surface", "cev" or "gbm".
        **arguments: `batch_price`'s constants and options. Unless a `dividend_yield` is given, call and put pairs
            imply one. `errors` is "coerce" here, so that a bad row is left out with its reason.

    Examples:
        >>> quotes = gpu_tree.read_contracts("examples/quotes.csv")
        >>> market = gpu_tree.Market(spot=100, rate=0.045, dividends=[(0.2, 0.8)])
        >>> round(gpu_tree.calibrate(quotes, model="cev", market=market).parameters["beta"], 1)
        -2.0
    """
    given: dict[str, Any] = {"errors": "coerce", **arguments}
    return Calibration(**vars(fit_quotes(as_pandas(quotes), model, volatility_job(**given))))
