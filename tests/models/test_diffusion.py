"""Users' own drift and volatility."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from gpu_tree import Diffusion, InputError, batch_price, price
from tests.support import CASES, PUT, PUT_PRICE, assert_meets_tol, frame

TERMS = PUT | {"sigma": None}
GBM = Diffusion(drift=lambda s: 0.05 * s, volatility=lambda s: 0.2 * s)


def test_models_mix_in_one_frame():
    rows = frame(model=[GBM, "gbm", "CEV", GBM], sigma=[np.nan, 0.2, 0.2, np.nan], beta=[np.nan, 0, 0, np.nan])
    rows.loc[3, ["spot", "strike"]] = 0.01
    assert_meets_tol(batch_price(rows), PUT_PRICE * rows["spot"] / 100)


@pytest.mark.parametrize("listed", [True, False])
def test_a_jump_is_handled_whether_or_not_it_is_listed(listed):
    def written_out(row):
        return Diffusion(
            lambda s: (row.rate - row.dividend_yield) * s,
            lambda s: np.where(s < row.switch_level, row.sigma, row.sigma_above) * s,
            jumps=[row.switch_level] if listed else (),
        )

    cases = CASES[CASES["group"] == "two_regime"]
    rows = cases.drop(columns=["sigma", "sigma_above", "switch_level", "dividend_yield"])
    rows["model"] = pd.Series([written_out(row) for row in cases.itertuples()], cases.index)
    assert_meets_tol(batch_price(rows), cases["expected"], reference_error=cases["doubt"])


def test_a_square_root_volatility_reflects_at_zero():
    cases = CASES[CASES["group"] == "cir"]
    models = [
        Diffusion(lambda s, r=r: r.mean_reversion * (r.long_run_mean - s), lambda s, r=r: r.sigma * np.sqrt(s))
        for r in cases.itertuples()
    ]
    rows = cases.drop(columns=["sigma", "mean_reversion", "long_run_mean"]).assign(model=models)
    assert_meets_tol(batch_price(rows), cases["expected"], reference_error=cases["doubt"])


def test_a_normal_model_goes_below_zero():
    bachelier = Diffusion(lambda s: 0, lambda s: 90)
    assert price(**TERMS | {"rate": 0}, model=bachelier) == pytest.approx(90 * norm.pdf(0), abs=1e-3)


def test_a_function_that_gives_out_within_reach_is_refused():
    partial = Diffusion(lambda s: 0.05 * s, lambda s: np.where(s > 80, 0.2 * s, np.nan))
    with pytest.raises(InputError, match="absorb_lower"):
        price(**TERMS, model=partial)
    assert price(**TERMS, model=partial, absorb_lower=85) == pytest.approx(price(**PUT, absorb_lower=85), abs=2e-3)


def test_a_scalar_function_gets_the_mend():
    with pytest.raises(InputError, match="np.where"):
        price(**TERMS, model=Diffusion(lambda s: 0, lambda s: 1 if s > 1 else 2))
    with pytest.raises(InputError, match="Give a function"):
        Diffusion(0.05, lambda s: s)
