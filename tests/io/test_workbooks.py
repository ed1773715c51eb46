"""Sheets are read as they are shown."""

import re
import zipfile

import openpyxl
import pytest
import xlsxwriter

from gpu_tree import InputError, batch_price, read_contracts
from gpu_tree._cli.main import main
from tests import closed_forms
from tests.support import PUT, PUT_PRICE, frame


def saved(path, rows, merged=(), formats=None):
    book = openpyxl.Workbook()
    book.active.title = "Book"
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for cell, form in (formats or {}).items():
        book.active[cell].number_format = form
    book.save(path)
    return path


def with_formula(path, column, formula, **stored):
    with xlsxwriter.Workbook(path) as book:
        sheet, row = book.add_worksheet("Book"), PUT | {column: 0}
        sheet.write_row(0, 0, row)
        sheet.write_row(1, 0, row.values())
        sheet.write_formula(1, list(row).index(column), formula, **stored)
    return path


def test_a_formula_that_was_never_calculated_is_refused(tmp_path):
    with pytest.raises(InputError, match="rate is '=5/100'"):
        batch_price(read_contracts(with_formula(tmp_path / "a.xlsx", "rate", "=5/100")))
    stored = read_contracts(with_formula(tmp_path / "b.xlsx", "rate", "=5/100", value=0.05))
    assert batch_price(stored)["price"][0] == pytest.approx(PUT_PRICE, abs=1e-3)


@pytest.mark.parametrize("result", ["", "0"])
def test_a_calculated_formula_may_be_empty_or_0(tmp_path, result):
    written = with_formula(tmp_path / "a.xlsx", "dividend_yield", '=""', value="text")
    with zipfile.ZipFile(written) as source, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as target:
        for name in source.namelist():
            text = source.read(name).decode().replace(' fullCalcOnLoad="1"', "").replace("<v>text", f"<v>{result}")
            target.writestr(name, re.sub(' t="str"', "", text) if result else text)
    assert batch_price(read_contracts(tmp_path / "b.xlsx"))["price"][0] == pytest.approx(PUT_PRICE, abs=1e-3)


def test_merged_cells_hold_in_each_of_their_rows(tmp_path):
    rows = frame(exercise="european", dividend_yield=0.03, strike=[90.0, 100.0, 110.0])
    rows.set_index(["exercise", "dividend_yield", "strike"]).to_excel(tmp_path / "a.xlsx")
    out = batch_price(read_contracts(tmp_path / "a.xlsx"))
    assert out["price"].tolist() == pytest.approx(closed_forms.black_scholes(rows)["price"].tolist(), abs=1e-3)


def test_a_header_of_two_rows(tmp_path):
    top = ["spot", "strike", "Market", None, None, "option_type", "Notes"]
    rows = [top, [None, None, "maturity", "rate", "sigma"], [*PUT.values(), "a", "b"]]
    path = saved(tmp_path / "a.xlsx", rows, ["A1:A2", "B1:B2", "C1:E1", "F1:F2", "G1:H2"])
    assert batch_price(read_contracts(path))["price"].tolist() == pytest.approx([PUT_PRICE], abs=1e-3)


@pytest.mark.parametrize(("header", "units"), [("rate (%)", {}), ("rate", {}), ("rate", {"rate": "%"})])
def test_a_cell_shown_in_percent_is_not_scaled_again(tmp_path, capsys, header, units):
    path = saved(
        tmp_path / "a.xlsx",
        [[header if name == "rate" else name for name in PUT], [*PUT.values()]],
        (),
        {"D2": "0.00%"},
    )
    assert batch_price(read_contracts(path), units=units)["price"][0] == pytest.approx(PUT_PRICE, abs=1e-3)
    assert main(["price", str(path), *["--unit=rate=%"] * len(units)]) == 0 and ",6.090" in capsys.readouterr().out


def test_a_percent_sign_that_is_only_a_label_scales_nothing(tmp_path):
    rows = [["rate (%)" if name == "rate" else name for name in PUT], [*(PUT | {"rate": 5}).values()]]
    path = saved(tmp_path / "a.xlsx", rows, (), {"D2": '0.0"%"'})
    assert batch_price(read_contracts(path))["price"][0] == pytest.approx(PUT_PRICE, abs=1e-3)


def test_the_input_is_never_written_over(tmp_path):
    plain = saved(tmp_path / "a.xlsx", [list(PUT), list(PUT.values())])
    calculated = with_formula(tmp_path / "b.xlsx", "rate", "=5/100", value=0.05)
    assert main(["price", str(plain), "-o", str(ours := tmp_path / "ours.xlsx")]) == 0
    for path in (plain, calculated, ours):
        before = path.read_bytes()
        assert main(["price", str(path), "-o", str(path)]) == 2 and path.read_bytes() == before
    assert openpyxl.load_workbook(calculated)["Book"]["D2"].value == "=5/100"
