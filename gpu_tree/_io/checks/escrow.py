"""The `dividend_model` column. A row whose dividends are escrowed follows a model of its own."""

import numpy as np

from gpu_tree._core.portable import Mask
from gpu_tree._io.checks.dynamics import Fields
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._models import CEV, ESCROWED, GBM
from gpu_tree._pricers.rewriting.escrow import escrows
from gpu_tree._products.book import Book

DIVIDEND_MODELS = {"spot": 0, "escrowed": 1}


def read_dividend_model(inputs: Inputs, fields: Fields, paying: Mask) -> None:
    """`paying` are the rows with a cash dividend in their life. The others' cells are not read."""
    inputs.read_only_in("dividend_model", paying)
    escrowed = paying & (inputs.choices("dividend_model", DIVIDEND_MODELS, 0, "spot or escrowed") == 1)
    fix = "Only gbm and cev have it. Any other model gives the volatility of the spot itself, so write spot."
    inputs.refuse(escrowed & ~np.isin(fields["model"], (GBM, CEV)), "dividend_model", fix)
    fields["model"] = np.where(escrowed, ESCROWED, fields["model"])


def refuse_empty_shares(inputs: Inputs, book: Book) -> None:
    rows = np.flatnonzero((book.market.model == ESCROWED) & ~inputs.problems.bad)
    empty = np.zeros(inputs.count, bool)
    empty[rows] = escrows(book.take(rows)).amount >= book.market.spot[rows]
    fix = "Escrowed, they are worth the whole spot or more. Check them, or set dividend_model to spot."
    inputs.refuse(empty, "dividends", fix)
