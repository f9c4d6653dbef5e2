import csv
import re

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from jaxaad.results.tables import read_table, write_table


@given(st.lists(st.text("=+-@';\t\n\" ,aNA0.7é", max_size=6), min_size=1, max_size=5))
@example(["=SUM(A1)", "007", "NA", "-1", "'x", "a;=1", " @b", ""])
def test_labels_come_back_as_they_were_and_are_never_formulas(tmp_path, labels):
    table = pd.DataFrame({"subject": labels, "r": -0.1})
    write_table(tmp_path / "table.csv", table)
    pd.testing.assert_frame_equal(read_table(tmp_path / "table.csv", ("subject",)), table)
    with (tmp_path / "table.csv").open(newline="", encoding="utf-8") as file:
        for label, _ in csv.reader(file):
            assert re.fullmatch(r"[+-]?[\d.]+", label) or not re.search(r"(^|[;\t\n])\s*[=+\-@]", label)


@pytest.mark.parametrize(
    ("text", "message"),
    [("subject;r\na;0,1\n", "no column|Cannot read"), ("subject,r\na,high\n", "holds text"), ("", "Cannot read")],
)
def test_a_table_that_was_edited(tmp_path, text, message):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_table(tmp_path / "table.csv", ("subject", "r"))
