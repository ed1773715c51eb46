"""A CSV file is read and written alike with Arrow and without it."""

import io

import numpy as np
import pandas as pd
import pytest

from gpu_tree import InputError, batch_price, read_contracts
from gpu_tree._io.files import arrow, text
from gpu_tree._io.files.writing import write_text

HEADER = "name,spot,strike,maturity,option_type"
ODD_LINES = ["", ",,,,", HEADER, "Total,1,,,", '"a, b",100,90,1,put', "'=1+1,100,90,1,put", "é,100,90,1,put"]
ODD_LINES += ["x, 100,90,1,put", "x,100,90,1,put,", '"two\nlines",100,90,1,put', ",100,90,1,put", "x,100,-5,1,put"]


def both_ways(monkeypatch, call):
    with_arrow = call()
    monkeypatch.setattr(arrow, "is_installed", lambda _: False)
    return with_arrow, call()


@pytest.mark.filterwarnings("ignore:A footer")
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_odd_lines_among_plain_ones(monkeypatch, ending):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 200)
    lines, taken, split = [HEADER], [], text.split_block
    monkeypatch.setattr(text, "split_block", lambda *given: taken.append(split(*given)) or taken[-1])
    for odd in ODD_LINES:
        lines += [*(f"n{k},100,{k + 50},0.5,call" for k in range(60)), odd]
    content = ending.join([*lines, "Prices are delayed"]).encode()
    fast, slow = both_ways(monkeypatch, lambda: read_contracts(io.BytesIO(content)))
    assert sum(frame is not None for frame in taken) > 30
    pd.testing.assert_frame_equal(fast, slow)
    assert fast.attrs == slow.attrs
    with pytest.raises(InputError, match=rf"strike is -5 in 1 row \(line {len(lines) + 1}\)"):
        batch_price(fast, rate=0.05, sigma=0.2)


@pytest.mark.parametrize("note", ["plain", "a,b", 'say "so"', "=1+1", "-3+cmd", "-3.5"])
def test_what_is_written_reads_back_the_same(monkeypatch, note):
    numbers = [0.0, 3.0, -2.0, 1e-7, 1 / 3, 1e22, np.nan, np.inf]
    frame = pd.DataFrame({"note": pd.Series([note] * 7 + [None], dtype="string"), "price": numbers})

    def written():
        write_text([frame.copy(), frame.copy()], stream := io.BytesIO(), escape=True)
        return pd.read_csv(io.BytesIO(stream.getvalue()), dtype=str).astype({"price": float})

    fast, slow = both_ways(monkeypatch, written)
    pd.testing.assert_frame_equal(fast, slow, check_exact=True)
    np.testing.assert_array_equal(fast["price"], numbers * 2)
    assert fast["note"][0] == "'" * (note in ("=1+1", "-3+cmd")) + note
