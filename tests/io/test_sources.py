import openpyxl
import pytest
from openpyxl.styles import Font

import pdrcon
from pdrcon.io import cells


@pytest.mark.parametrize("stem", ["RDX2", "RDA", "PAR1", "BZh", "$FL2", "%PDF"])
def test_a_first_column_may_begin_like_a_signature(stem, tmp_path):
    (tmp_path / "x.csv").write_text(f"{stem}_T,{stem}_H\n1.5,2\n2.5,1\n0.5,7\n")
    assert pdrcon.read(tmp_path / "x.csv").names == (f"{stem}_T", f"{stem}_H")


def test_formatted_empty_cells_are_not_looked_at(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    for row in (["a_T", "a_H"], [1.5, 2], [2.5, 1], [0.5, 7]):
        book.active.append(row)
    for line in range(1, 30):
        book.active.cell(line, 9000).font = Font(bold=True)
    book.save(tmp_path / "x.xlsx")
    seen, is_number = [], cells.is_number
    monkeypatch.setattr(cells, "is_number", lambda cell: seen.append(cell) or is_number(cell))
    assert pdrcon.read(tmp_path / "x.xlsx").n == 3
    assert len(seen) < 200
