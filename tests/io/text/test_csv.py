import gzip

import pytest

from msdcore import InputError
from msdcore.io.text import csv_types
from msdcore.io.text.csv_rows import CsvFile, CsvOptions
from msdcore.io.text.csv_types import CsvRole, survey, typed_batches

ROLES = {"item_id": CsvRole.ID, "price": CsvRole.NUMBER, "brand": CsvRole.LABELS}
CLEAN = "item_id,price,brand\n007,1250.5,Müller\n12,-0.25,NA\n"
SEMICOLONS = "item_id;price;brand\n007;1250,5;Müller\n12;-0,25;NA\n"
ROWS = [{"item_id": "007", "price": 1250.5, "brand": "Müller"}, {"item_id": "12", "price": -0.25, "brand": "NA"}]


def read(content, roles=ROLES, **options):
    options = CsvOptions.from_text(options)
    file = CsvFile("shop.csv", options, roles, content if isinstance(content, bytes) else content.encode())
    return [row for batch in typed_batches(file, survey(file).kinds(roles, options)) for row in batch.to_pylist()]


def test_an_item_may_be_named_total():
    assert read(CLEAN + "Total,3.5,Fage\n")[-1] == {"item_id": "Total", "price": 3.5, "brand": "Fage"}


def read_column(cells, role, **options):
    content = "row;value\n" + "".join(f"{row};{cell}\n" for row, cell in enumerate(cells))
    return [row["value"] for row in read(content, {"value": role}, **options)]


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "excel's unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "semicolons and decimal commas": SEMICOLONS,
    "thousands": SEMICOLONS.replace("1250,5", "1.250,5"),
    "quoted thousands": CLEAN.replace("1250.5", '"1,250.5"'),
    "separator line": "sep=;\n" + SEMICOLONS,
    "title": "Prices, as of March\n\n" + CLEAN,
    "padded title": "Prices;;\n;;\n" + SEMICOLONS,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "spaces": CLEAN.replace(",", " , "),
    "header in words": CLEAN.replace("item_id,price", "Item ID,PRICE"),
    "two files joined": CLEAN.replace("\n12", "\n\ufeffitem_id,price,brand\n12"),
    "minus sign": CLEAN.replace("-", "\u2212"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_file_as_people_save_it_reads_like_the_clean_one(content):
    assert read(content) == ROWS


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (CLEAN.encode("cp1252"), {"encoding": "cp1252"}),
        (CLEAN.encode("utf-8-sig"), {"encoding": "cp1252"}),
        (CLEAN.replace(",", "::"), {"sep": "::"}),
        (CLEAN.partition("\n")[2], {"header": "false", "names": ["item_id", "price", "brand"]}),
        ("price,list,2026\n" + CLEAN, {"skip_rows": "1"}),
        (CLEAN + "# exported today\n", {"comment": "#"}),
    ],
)
def test_options_settle_what_a_file_cannot(content, options):
    assert read(content, **options) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "line 2, is not UTF-8.*`encoding`"),
        (CLEAN + "13,1.5,Salt, Pepper\n", "line 4, has 4 cells"),
        (CLEAN + "13,1.5\n", "line 4, has 2 cells"),
        (CLEAN + '13,1.5,"Acme\n14,2.5,Zed\n', "line 4, has a quote that is not closed"),
        (CLEAN + "13,$5,Acme\n", r"line 4: '\$5' in the column 'price'"),
        (CLEAN + "13,\uff15,Acme\n", "line 4.*not a plain number"),
        (CLEAN + "Total,1250.25,\n", "line 4, is a row of totals"),
        (CLEAN + 'Total,"1,250.25",2\n', "line 4, is a row of totals"),
        ("item_id;price\n1;1,250\n", "'1,250'.*`decimal`"),
        ("item_id;price;weight\n1;1.250;0,5\n", "'1.250'.*`decimal`"),
        ("item_id;price\n1;1,5\n2;2.5\n", "decimal mark"),
        ("item_id,price,Price\n1,2,3\n", "'price' twice"),
        (b"PK\x03\x04....", "Excel workbook"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cannot be read"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused_by_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_quotes_keep_line_breaks_separators_and_formulas_as_text():
    (row,) = read('item_id,price,brand\r\n1,2,"=SUM(A1), ""x""\r\n<b>"\r\n')
    assert row["brand"] == '=SUM(A1), "x"\n<b>'


@pytest.mark.parametrize(
    ("cells", "role", "expected"),
    [
        (["9007199254740993", "-4"], CsvRole.ID, [2**53 + 1, -4]),
        (["9223372036854775808", "4"], CsvRole.ID, ["9223372036854775808", "4"]),
        (["1.10", "1.1", "1e5"], CsvRole.ID, ["1.10", "1.1", "1e5"]),
        (
            ["1e-3", "n/a", "#DIV/0!", "", "high", "-inf"],
            CsvRole.NUMBER,
            [0.001, None, None, None, None, float("-inf")],
        ),
        (["1,250", "0,5"], CsvRole.NUMBER, [1.25, 0.5]),
        (["TRUE", "no", "1", ""], CsvRole.FLAG, [True, False, True, None]),
        (["3", "NA"], None, [3, None]),
        (["01", "2"], None, ["01", "2"]),
    ],
)
def test_a_columns_type_follows_its_role(cells, role, expected):
    assert read_column(cells, role) == expected


@pytest.mark.parametrize(("decimal", "expected"), [(",", 1.25), (".", 1250)])
def test_the_decimal_option_decides(decimal, expected):
    assert read_column(["1,250"], CsvRole.NUMBER, decimal=decimal) == [expected]


def test_a_type_rests_on_every_row_and_not_the_first_batch(monkeypatch):
    monkeypatch.setattr(csv_types, "_CELLS_A_BATCH", 4)
    assert read_column([*range(9), "010"], CsvRole.ID)[-2:] == ["8", "010"]
