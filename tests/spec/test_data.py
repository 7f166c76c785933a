import datetime
import io
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from autores._errors import InputError
from autores._spec.data import read_column, table, workbook
from autores._spec.data.tails import looks_heavy_tailed

VALUES = [1234.5, 20.25, 7]
quick = settings(max_examples=150, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "claims"

    def read(content, column="amount"):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_column(path, column)

    return read


def xlsx(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "id,amount\na,1234.5\nb,20.25\nc,7\n",
        "id;amount\r\na;1.234,5\r\nb;20,25\r\nc;7",
        "id\tamount\na\t1 234,5\nb\t20,25\nc\t7\n",
        "id|amount\na|1'234.5\nb|20.25\nc|7e0\n",
        "amount\n1\u00a0234,5\n20,25\n7\n",
        'id, amount\n"a, b", "$1,234.50"\n"two\nlines",$20.25\n"""c""",$7\n',
        "sep=:\nid:amount\na:1234,5 €\nb:20,25 €\nc:7 €\n",
        "Claims, 2024;\nYear;2024\n;\nid; AMOUNT \n\na;1234,5\n;\nb;20,25\nc;7\nSource: us\n",
        "Amount\n\namount,id\n1234.5,a\n20.25,b\n7,c\n",
        "id,amount\na,1234.5,\nb,20.25,\nc,7,\n",
        "amount,id,\n1234.5,a,\n20.25,b,\n7,c,\n",
        "note,amount\na;b,1234.5\nc;d,20.25\ne;f,7\n",
        "kind,amount\ntotal,1234.5\npartial,20.25\ntotal,7\n",
        "Amount,amount\n1,1234.5\n2,20.25\n3,7\n",
        "Größe\tamount\na\t1234,5\nb\t20,25\nc\t7\n".encode("utf-16"),
        "Größe;amount\na;1234,5\nb;20,25\nc;7\n".encode("cp1252"),
    ],
)
def test_ordinary_files(read, content):
    assert read(content).values.tolist() == VALUES


@pytest.mark.parametrize("top", ["", "x\n", "x1\n", "Claims, 2024\n\nx\n", "Claims\nx\n"])
def test_a_single_column_needs_no_name(read, top):
    assert read(top + "1234,5\n20,25\n7\n", None).values.tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("amount\n1,234\n2,5\n", [1.234, 2.5]),
        ("amount\n1,234\n2.5\n", [1234, 2.5]),
        ("amount\n1.234\n0.125\n", [1.234, 0.125]),
        ("amount\n1.234\n1.000.000\n", [1234, 1e6]),
        ("amount\n1,234\n1,23,456\n", [1234, 123456]),
        ("amount;rate\n1.234;0,5\n", [1234]),
        ("id,amount\na,1.234\n", [1.234]),
        ("amount\n−1,5\n+2\n", [-1.5, 2]),
    ],
)
def test_the_file_settles_what_a_mark_means(read, content, values):
    assert read(content).values.tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("amount\n5\n1,234\n", "'1,234' in row 3 is ambiguous"),
        ("id;amount\na;1.234\n", "'1.234' in row 2 is ambiguous"),
        ('id,amount\na,"1,234"\n', "row 2 is ambiguous"),
        ("amount\n1.5\n2,5\n", "row 2 and '2,5' in row 3 disagree"),
        ("Title\n\namount\n1\n\nn/a\n", "'n/a' in row 6 is not a number"),
        ('id,amount\n"a\nb",1\nc,nan\n', "'nan' in row 4"),
        ("amount\n1_000\n", "row 2 is not a number"),
        ("amount\n12.03.2024\n", "row 2 is not a number"),
        ("amount\n1\n1e999\n", "row 3 is beyond"),
        ("amount\n$1\n€2\n", "different currencies"),
        ("id,amount\na,1\nb,2,5\n", "row 3 has 3 cells, but the header has 2"),
        ("id,amount,note\na,2,5,\n", "row 2 has 4 cells"),
        ("id,amount,\na,2,5\n", "row 2 has 3 cells"),
        ("id,amount,note\na,2,5\nb,3\n", "row 3 has 2 cells"),
        ("id;amount\n1;2;3\n", "row 2 has 3 cells"),
        ('amount,note\n1,"a\n2,b\n3,c\n', "row 2 has a quote"),
        ("id,amount\na,1\nb,5\nTotal:,6\n", "row 4 .* summary"),
        ("id,amount\na,1\nb,5\nSum,6\nc,2\nd,2\nSum,4\n", "row 4 .* summary"),
        ("amount\n1.5\n2.5\n7\n11\n", "row 5 holds the sum"),
        ("Claims\nid,amuont\na,1\n", "Did you mean 'amuont'"),
        ("Amount, EUR;id\n1,5;a\n", "no column 'amount'"),
        ("amount,amount\n1,2\n", "2 columns"),
        ("amount\n", "no values"),
        (" \n", "empty"),
        (b"\xd0\xcf\x11\xe0 old", "Save it again as xlsx"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n", "several columns: 'a', 'b'"),
        ("1,5\n2,5\n", "Add a header"),
        ("NaN\n1\n2\n", "row 1 is not a number"),
        ("x\n#DIV/0!\n1\n2\n", "row 2 is not a number"),
        ("x\nabout 5\n1\n2\n", "row 2 is not a number"),
        ("x\n1\nunknown\n2\n", "row 3 is not a number"),
    ],
)
def test_refusals_without_a_column_name(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, None)


def test_a_comma_in_the_only_name(read):
    assert read("Amount, EUR\n1,5\n2,5\n", "amount, eur").values.tolist() == [1.5, 2.5]


def test_what_the_user_is_told(read):
    column = read("id,Amount\na,1\nb,\nc,2\n")
    assert (column.name, column.warning) == ("Amount", None)
    assert column.notice == (
        "Read 2 values with mean 1.5 from column 'Amount' of claims, skipping 1 empty cell."
    )


def test_the_digest_follows_the_numbers_alone(read):
    digest = read("amount\n1.5\n0\n").digest
    assert read("id;AMOUNT\r\na;1,50\r\nb;-0").digest == digest
    assert read(xlsx(one=[["amount"], [1.5], [0]])).digest == digest
    assert read("amount\n1.6\n0\n").digest != digest


def test_workbook(read):
    rows = [["Claims"], [], [None, "Amount", 2024], [None, 1234.5, 1], [None, "20,25"], [None, 7]]
    content = xlsx(notes=[["Read me"]], data=rows, hidden=rows)
    assert read(content).values.tolist() == VALUES
    assert "sheet 'data'" in read(content).notice
    assert read(content, "2024").values.tolist() == [1]
    with pytest.raises(InputError, match="sheets 'one', 'two'"):
        read(xlsx(one=rows, two=rows))


@pytest.mark.parametrize("cell", [True, datetime.date(2024, 5, 1), "#N/A"])
def test_workbook_cells_that_are_not_numbers(read, cell):
    with pytest.raises(InputError, match=r"sheet 'one': .* in row 3 is not a number"):
        read(xlsx(one=[["amount"], [1], [cell]]))


def test_limits(read, monkeypatch):
    content = xlsx(one=[["amount"], [1], [2], [4]])
    with pytest.raises(InputError, match="columns"):
        read("sep=;\namount" + ";1" * 20_000)
    monkeypatch.setattr(table, "MAX_ROWS", 3)
    for long in (content, "amount\n1\n2\n4\n"):
        with pytest.raises(InputError, match="more than 3 rows"):
            read(long)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="unpacks"):
        read(content)


@pytest.mark.parametrize("size", [1, 50, 1000, 100_000])
def test_light_tails_pass(size):
    rng = np.random.default_rng(1)
    for sample in (
        rng.exponential(size=size),
        rng.gamma(0.5, size=size),
        rng.normal(size=size),
        rng.uniform(size=size),
        rng.poisson(2, size=size).astype(float),
        np.ones(size),
    ):
        assert not looks_heavy_tailed(sample)


def test_a_heavy_tail_is_flagged_with_the_largest_value(read):
    values = np.random.default_rng(1).pareto(1.2, 5000).round(4)
    warning = read("amount\n" + "\n".join(map(str, values))).warning
    assert f"{values.max():.10g}" in warning
    assert "understated" in warning


@quick
@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=3),
    st.sampled_from([".", ".,", ". ", ".'", ",", ",.", ",\u00a0"]),
    st.sampled_from(",;\t|"),
)
def test_written_numbers_come_back(read, cents, marks, separator):
    local = str.maketrans({".": marks[0], ",": marks[1:]})
    cells = ["amount", *(f"{cent / 100:,.2f}".translate(local) for cent in cents)]
    text = "".join(f'id{separator}"{cell}"\n' for cell in cells)
    assert read(text).values.tolist() == [cent / 100 for cent in cents]


PIECES = [*',;\t|"\n\n\n. -e$€\ufeff', "amount", "\n1", "234", "0", "1e300", "Total", "sep=", "x"]


@quick
@given(
    st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | st.binary(max_size=30),
    st.sampled_from(["amount", "", None]),
)
def test_any_file_gives_numbers_or_a_message(read, content, column):
    with suppress(InputError):
        values = read(content, column).values
        assert len(values) and np.isfinite(values).all()


@settings(quick, max_examples=40)
@given(st.data())
def test_a_damaged_workbook_gives_numbers_or_a_message(read, data):
    whole = zipfile.ZipFile(io.BytesIO(xlsx(one=[["amount"], [1], [2]])))
    victim = data.draw(st.sampled_from(["xl/worksheets/sheet2.xml", "xl/workbook.xml"]))
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as damaged:
        for name in whole.namelist():
            part = bytearray(whole.read(name))
            if name == victim:
                part[data.draw(st.integers(0, len(part) - 1))] = data.draw(st.sampled_from(b"9x<"))
            damaged.writestr(name, bytes(part))
    with suppress(InputError):
        assert np.isfinite(read(saved.getvalue()).values).all()
