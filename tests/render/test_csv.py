"""How CSV is quoted. No cell is a formula, however a spreadsheet splits the line."""

import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lxauth.render.formats import csv_chunks
from tests.support.worlds import World


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        (" =1+1", "' =1+1"),
        ("a;=1+1", "a;'=1+1"),
        ("a; @SUM(1)", "a;' @SUM(1)"),
        ("a\n-1+1", "a\n'-1+1"),
        ("\uff1d1+1", "'\uff1d1+1"),
        ("key=value; a-b", "key=value; a-b"),
    ],
)
def test_case_86_a_formula_is_guarded_wherever_a_cell_may_start(cli, tmp_path, text, cell):
    path = World(empty=True).group("g", description=text).save(tmp_path / "snapshot.json")
    result = cli(f"group list -f csv --snapshot {path}")
    assert next(csv.reader(io.StringIO(result.out)))[:2] == ["g", cell]


@given(st.lists(st.text(' =+-@;,"\n\t\ra', max_size=6), min_size=1, max_size=3), st.sampled_from(",;\t"))
def test_no_cell_starts_as_a_formula(row, separator):
    rows = csv.reader(io.StringIO("".join(csv_chunks([row]))), delimiter=separator)
    assert not [cell for cells in rows for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@"))]


@pytest.mark.parametrize(
    ("row", "line"),
    [
        (["a,b", 'c"d', "e\nf"], '"a,b","c""d","e\nf"\n'),
        ([" a", " =1"], " a,' =1\n"),
        ([""], "\n"),
        (["", ""], ",\n"),
        (["a\0\r\x1b"], "a\\x00\\x0d\\x1b\n"),
    ],
)
def test_a_cell_is_quoted_only_where_it_must_be_and_its_control_characters_are_spelt_out(row, line):
    assert list(csv_chunks([row])) == [line]
