import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from openpyxl.styles import Font

import pdrcon
from pdrcon.reader.open import cells, sources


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


VALUES = {"hb_pre": [1.5, 2.5, 0.5, 8.0, 3.0], "hb_post": [2.0, 1.0, 7.0, 4.0, 2.5]}


@pytest.mark.parametrize("kind", ["sav", "dta", "parquet"])
def test_declared_missing_values_are_gaps(kind, tmp_path):
    table, path = pd.DataFrame(VALUES), tmp_path / "study"
    if kind == "sav":
        pyreadstat.write_sav(table, str(path), missing_ranges={"hb_pre": [8.0]})
    elif kind == "dta":
        coded = table.astype({"hb_pre": object}).replace({8.0: "a"})
        pyreadstat.write_dta(coded, str(path), missing_user_values={"hb_pre": ["a"]})
    else:
        table.replace(8.0, np.nan).to_parquet(path)
    data = pdrcon.read(path, missing="likelihood")
    np.testing.assert_array_equal(data.samples, table.replace(8.0, np.nan))


def test_a_labelled_code_is_a_group(tmp_path):
    table = pd.DataFrame(VALUES).assign(site=[1, 2, 3, 1, 2])
    labels = {"site": {1: "north", 2: "south", 3: "west"}}
    pyreadstat.write_sav(table, str(tmp_path / "x.sav"), variable_value_labels=labels)
    assert pdrcon.read(tmp_path / "x.sav", covariates=["site"]).n == 3


def test_typed_cells_ignore_the_decimal_mark_of_text(tmp_path):
    table = pd.DataFrame(VALUES) + 0.125
    table.assign(dose=["2,5", None, "3", None, None]).to_excel(tmp_path / "x.xlsx", index=False)
    assert np.array_equal(pdrcon.read(tmp_path / "x.xlsx", exclude=["dose"]).samples, table)


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
@pytest.mark.parametrize("rows", [[2], [0, 1, 2, 3, 4]])
def test_a_formula_without_a_value_is_named(rows, engine, tmp_path):
    table = pd.DataFrame(VALUES).astype(object)
    table.iloc[rows, 1] = "=IF(A2>1,A2,0)"
    table.to_excel(tmp_path / "x.xlsx", index=False, engine=engine)
    with pytest.raises(pdrcon.InputError, match=r"=IF\(A2>1,A2,0\).*no stored value"):
        pdrcon.read(tmp_path / "x.xlsx")


def test_a_formula_counts_only_with_the_value_that_its_writer_gave_it(tmp_path):
    def written(fill):
        with pd.ExcelWriter(tmp_path / "x.xlsx", engine="xlsxwriter") as book:
            pd.DataFrame(VALUES).to_excel(book, index=False)
            fill(book.sheets["Sheet1"])
        return pdrcon.read(tmp_path / "x.xlsx", drop_incomplete=True)

    assert written(lambda page: page.write_formula("A2", "=3+4", None, 7)).samples[0, 0] == 7
    with pytest.raises(pdrcon.InputError, match="no stored value"):
        written(lambda page: page.write_array_formula("A2:A4", "{=2*B2:B4}"))


def test_the_limit_holds_for_what_a_parquet_file_unpacks_to(tmp_path, monkeypatch):
    pd.DataFrame(VALUES).iloc[[0, 1] * 9000].to_parquet(tmp_path / "x", index=False)
    monkeypatch.setattr("pdrcon.reader.open.sources.MOST_BYTES", 100_000)
    assert (tmp_path / "x").stat().st_size < 10_000
    with pytest.raises(pdrcon.InputError, match="limit"):
        pdrcon.read(tmp_path / "x")


FROM_R = Path(__file__).with_name("from_r")


@pytest.mark.parametrize("name", ["matrix_columns.rds", "ascii.rds", "workspace.RData"])
def test_r_files_as_people_save_them(name):
    data = pdrcon.read(FROM_R / name)
    assert data.names == tuple(VALUES)
    assert np.array_equal(data.samples, pd.DataFrame(VALUES))


def test_havens_missing_values():
    data = pdrcon.read(FROM_R / "haven.rds", missing="likelihood")
    np.testing.assert_array_equal(data.samples, pd.DataFrame(VALUES).replace([8.0, 7.0], np.nan))


def test_repeated_names_in_r_lose_no_column():
    with pytest.raises(pdrcon.InputError, match="repeated: 'hb_pre', 'hb_post'"):
        pdrcon.read(FROM_R / "repeated.rds")


@pytest.mark.parametrize("version", [5, 8])
def test_a_sas_transport_file(version, tmp_path):
    table = pd.DataFrame(VALUES).astype(float)
    table.iloc[2, 1] = np.nan
    pyreadstat.write_xport(table, str(tmp_path / "x"), file_format_version=version)
    data = pdrcon.read(tmp_path / "x", missing="likelihood")
    assert np.allclose(data.samples, table, equal_nan=True)


def rds_with_class(path, doubles, kind):
    """Write R's serialisation of a data frame of two columns, the first of them with a class."""

    def whole(*values):
        return np.array(values, ">i4").tobytes()

    def text(*words):
        cells = (whole(0x40009, len(word)) + word.encode() for word in words)
        return whole(16, len(words)) + b"".join(cells)

    def attributes(named):
        tags = (whole(0x402, 1) + text(name)[8:] + value for name, value in named.items())
        return b"".join(tags) + whole(254)

    n = len(doubles)
    first = whole(0x30E, n) + doubles.tobytes() + attributes({"class": text(kind)})
    second = whole(14, n) + np.arange(n, dtype=">f8").tobytes()
    frame = {"names": text("a_T", "a_H"), "class": text("data.frame")}
    frame["row.names"] = whole(13, 2, -(2**31), -n)
    head = b"X\n" + whole(2, 0x40300, 0x20300, 0x313, 2)
    path.write_bytes(head + first + second + attributes(frame))
    return path


def test_r_integers_of_64_bits_and_other_classes(tmp_path):
    integers = np.array([3, -7, -(2**63), 5_000_000_000, 0], ">i8")
    data = pdrcon.read(rds_with_class(tmp_path / "x", integers, "integer64"), missing="likelihood")
    assert np.array_equal(data.samples[:, 0], [3, -7, np.nan, 5e9, 0], equal_nan=True)
    with pytest.warns(pdrcon.Notice, match="'a_T' has the R class 'packed'"):
        pdrcon.read(rds_with_class(tmp_path / "x", np.array([1, 5, 2], ">f8"), "packed"))


def test_r_missing_values_raise_no_warning_in_later_arithmetic(tmp_path):
    doubles = np.array([1, 2, 0, 4, 8], ">f8")
    doubles.view(">u8")[2] = 0x7FF00000000007A2  # R's NA
    data = pdrcon.read(rds_with_class(tmp_path / "x", doubles, "numeric"), missing="likelihood")
    with np.errstate(invalid="raise"):
        np.testing.assert_array_equal(np.log2(data.samples[:, 0]), [0, 1, np.nan, 2, 3])


def test_zeros_among_the_values_of_formulas_are_values(tmp_path):
    with pd.ExcelWriter(tmp_path / "x.xlsx", engine="xlsxwriter") as book:
        pd.DataFrame(VALUES).to_excel(book, index=False)
        for row, value in enumerate([0, 3, 0, 1, 2], 1):
            book.sheets["Sheet1"].write_formula(row, 0, f"={value}*1", None, value)
    assert pdrcon.read(tmp_path / "x.xlsx").samples[:, 0].tolist() == [0, 3, 0, 1, 2]


def test_the_header_of_a_sheet_is_judged_above_its_numbers(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Panel", *["one"] * 4])
    book.active.append(["Assay", *VALUES, "QC", "QC"])
    book.active.append(["Accession", "X1", "X2"])
    for k, row in enumerate(zip(*VALUES.values(), strict=True)):
        book.active.append([f"P{k}", *row, "Pass", "Pass"])
    book.save(tmp_path / "x.xlsx")
    with pytest.raises(pdrcon.InputError, match="--skip-rows 1"):
        pdrcon.read(tmp_path / "x.xlsx")
    assert np.array_equal(
        pdrcon.read(tmp_path / "x.xlsx", skip_rows=1).samples, pd.DataFrame(VALUES)
    )


def test_archives_of_one_table_are_read_and_others_named(tmp_path):
    table = pd.DataFrame(VALUES)
    table.to_csv(tmp_path / "x.csv.zip", index=False)
    np.savez(tmp_path / "x.npz", X=table)
    np.savez_compressed(tmp_path / "two.npz", X=table, Y=2 * table)
    for name, options in (("x.csv.zip", {}), ("x.npz", {}), ("two.npz", {"sheet": "X"})):
        assert np.array_equal(pdrcon.read(tmp_path / name, **options).samples, table)
    with zipfile.ZipFile(tmp_path / "x.csv.zip", "a") as archive:
        archive.writestr("notes.txt", "")
    with pytest.raises(pdrcon.InputError, match=r"zip archive of 'x\.csv', 'notes\.txt'"):
        pdrcon.read(tmp_path / "x.csv.zip")


def test_the_labels_of_codes_are_not_copied_for_each_column(tmp_path, monkeypatch):
    class Once(dict):
        def __deepcopy__(self, memo):
            raise AssertionError("The labels were copied.")

    table = pd.DataFrame(VALUES)
    table.attrs[sources.LABELS] = Once()
    monkeypatch.setattr(sources, "_statistical", lambda *_: table)
    (tmp_path / "x.sav").write_bytes(b"$FL2@(#)")
    assert pdrcon.read(tmp_path / "x.sav").n == 5


@pytest.mark.parametrize("name", ["list.rda", "series.rds", "counts.rds", "text.rds"])
def test_other_objects_of_r_that_hold_a_table(name):
    data = pdrcon.read(FROM_R / name)
    assert data.names == tuple(VALUES)
    assert np.array_equal(data.samples, pd.DataFrame(VALUES) * (2 if name == "counts.rds" else 1))


@pytest.mark.parametrize("site", ["factor(site)", "ward"])
def test_rs_missing_value_is_no_level(site):
    with pytest.raises(
        pdrcon.InputError, match="missing for 1 of 5 subjects, first on row '100000'"
    ):
        pdrcon.read(FROM_R / "sites.rds", covariates=[site], include=["hb"])


def test_numbered_names_in_a_file_of_any_kind_are_not_taken_in_halves(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 4)))
    table.rename(columns=lambda k: f"grade{k + 8}").to_parquet(tmp_path / "x")
    with pytest.raises(pdrcon.InputError, match="--pairing 8,9,10,11"):
        pdrcon.read(tmp_path / "x")
