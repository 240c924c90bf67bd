"""Every form of a file gives the clean file's numbers, or a message that names the cause."""

import gzip
import inspect
import json
import re

import numpy as np
import pandas as pd
import pytest
import rdata

import pdrcon
from pdrcon import InputError
from pdrcon.cli.options import DATA
from pdrcon.reader.open import sources
from tests.helpers import samples

NAMES = ["größe_T", "mass_T", "größe_H", "mass_H"]
TABLE = pd.DataFrame((samples(9, 4) * [1, 900, 1, 900]).round(2), columns=NAMES)
LABELLED = TABLE.set_axis([f"P{k:02}" for k in range(9)])
CSV = TABLE.to_csv(index=False)
HEAD, BODY = CSV.split("\n", 1)

FORMS = {
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16, unmarked": CSV.encode("utf-16-le"),
    "code page": CSV.encode("cp1252"),
    "gzip": gzip.compress(CSV.encode()),
    "tabs": TABLE.to_csv(index=False, sep="\t"),
    "spaces": TABLE.to_string(index=False),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "spaces and decimal commas": TABLE.to_string(index=False, decimal=","),
    "thousands": TABLE.map("{:,.2f}".format).to_csv(index=False),
    "windows": CSV.replace("\n", "\r\n"),
    "old mac": CSV.replace("\n", "\r"),
    "blank rows": CSV.replace("\n", "\n\n,,,\n"),
    "title": f"Study 7, second wave\n2024\n\n{CSV}",
    "comments": f"# made by hand, twice, on a Monday, in 2024\n{CSV}# the end\n",
    "units": f"{HEAD}\ncm,kg,cm,kg\n{BODY}",
    "commented header": f"# {CSV}",
    "padded": CSV.replace(",", " ,\xa0 "),
    "trailing delimiter": CSV.replace("\n", ",\n"),
    "unicode minus": CSV.replace("-", "\u2212"),
    "write.csv": TABLE.set_axis(map(str, range(1, 10))).to_csv(quoting=2),
    "write.table": LABELLED.to_csv(sep=" ", quoting=2, index_label=False),
    "write.table, numbered": TABLE.to_csv(sep="\t", index_label=False),
    "id column": LABELLED.to_csv(index_label="code"),
    "numeric id, last": TABLE.assign(**{"Patient ID": range(105, 60, -5)}).to_csv(index=False),
    "remarks": TABLE.assign(Remarks="fine").to_csv(index=False),
    "variables in rows": LABELLED.T.to_csv(index_label="gene"),
}


def read(tmp_path, content, **options):
    path = tmp_path / "data.txt"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return pdrcon.read(path, **options)


def assert_clean(data, named=True):
    assert np.array_equal(data.samples, TABLE)
    assert list(data.names) == (NAMES if named else ["L1", "L2", "R1", "R2"])


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(form, tmp_path):
    assert_clean(read(tmp_path, FORMS[form]))


@pytest.mark.parametrize(
    "content", [BODY, f"Title\n{BODY}", f"0,1,2,3\n{BODY}", TABLE.to_csv(header=False)]
)
def test_no_header(content, tmp_path):
    assert_clean(read(tmp_path, content, pairing="halves"), named=False)


def test_binary_forms(tmp_path):
    np.save(tmp_path / "a.npy", TABLE)
    assert_clean(pdrcon.read(tmp_path / "a.npy"), named=False)
    table = TABLE.set_axis(pd.Index(NAMES, dtype=object), axis=1)
    rdata.write_rds(tmp_path / "a.rds", table)
    assert_clean(pdrcon.read(tmp_path / "a.rds"))
    rdata.write_rda(tmp_path / "a.RData", {"one": table, "two": table * 2})
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        LABELLED.to_excel(book, sheet_name="one", startrow=2, startcol=1)
        (2 * TABLE).to_excel(book, sheet_name="two")
    for name in ("a.RData", "a.xlsx"):
        assert_clean(pdrcon.read(tmp_path / name, sheet="one"))
        with pytest.raises(InputError, match=r"--sheet.*'one', 'two'"):
            pdrcon.read(tmp_path / name)


def test_other_layouts(tmp_path):
    left, right = (LABELLED.iloc[:, k : k + 2].set_axis(["größe", "mass"], axis=1) for k in (0, 2))
    right[::-1].to_csv(tmp_path / "right.csv")
    assert_clean(read(tmp_path, left.to_csv(), right=tmp_path / "right.csv", sides=("T", "H")))
    long = pd.concat({"T": left, "H": right}, names=["tissue", "patient"])
    assert_clean(read(tmp_path, long.to_csv(), subject="patient", group="tissue"))
    with pytest.raises(InputError, match="--subject, --group"):
        read(tmp_path, long.to_csv())
    by_sample = long.set_axis([f"{who}_{side}" for side, who in long.index]).T.to_csv()
    assert_clean(read(tmp_path, by_sample, variables="rows"))
    with pytest.raises(InputError, match="--variables"):
        read(tmp_path, by_sample)


@pytest.mark.parametrize("options", [{}, {"index": False}, {"index": False, "header": False}])
def test_a_covariance_matrix(options, tmp_path):
    for n in (None, 9):
        data = read(tmp_path, TABLE.cov().to_csv(**options), n=n)
        assert (data.n, data.samples) == (n, None)
        assert np.allclose(data.covariance, TABLE.cov(), rtol=1e-14)


def test_options_settle_what_is_in_doubt(tmp_path):
    thousands = "a_L;a_R\n1.200;950\n800;1.100\n1.050;990\n"
    with pytest.raises(InputError, match="--decimal"):
        read(tmp_path, thousands)
    assert read(tmp_path, thousands, decimal=",").samples[0, 0] == 1200
    assert_clean(read(tmp_path, f"T,T,H,H\n{CSV}", skip_rows=1))
    assert_clean(
        read(tmp_path, TABLE.assign(age=range(30, 75, 5)).to_csv(index=False), exclude=["age"])
    )
    assert (
        read(tmp_path, CSV.replace("größe", "šíře").encode("cp1250"), encoding="cp1250").names[0]
        == "šíře_T"
    )
    assert read(tmp_path, f"400,410,500,510\n{BODY}", header=True, pairing="halves").n == 9
    assert read(tmp_path, f"{CSV}1,NA,3,4\n", drop_incomplete=True).n == 9


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (f"{CSV}1,,3,4\n", "'mass_T' has a missing value on line 11.*--drop-incomplete"),
        (f"{CSV}1,2 kg,3,4\n", "'mass_T' has '2 kg' on line 11"),
        (
            LABELLED.assign(mass_T=LABELLED.mass_T.map("{} kg".format)).to_csv(
                sep="\t", index_label="id"
            ),
            "'mass_T' has .* kg'",
        ),
        (f"{CSV}1,2,3,4,5\n", "Line 11 has 5 cells"),
        (f'{HEAD}\n1,"2,3,4\n{BODY}{BODY}"\n{BODY}', "line 2\\b"),
        (f"{CSV}{HEAD}\n", "not a number"),
        (f"T,T,H,H\n{CSV}", "both look like the header.*--skip-rows 1"),
        (f"400,410,500,510\n{BODY}", "--header"),
        (LABELLED.to_csv() + "Total,1,2,3,4\n", "summary row"),
        (
            LABELLED.map("{} kg".format).assign(**{"größe_T": 1.0, "größe_H": 2.0}).to_csv(),
            "not a number",
        ),
        ("a_L;a_R\n1,5;2\n1.25;3\n", "both '1.25' and '1,5'"),
        (HEAD, "No table of numbers"),
        ("", "No table of numbers"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "not a text"),
        (b"$FL2@(#) SPSS", "SPSS"),
        (b"PK\x03\x04 cut short", "xlsx"),
        (gzip.compress(CSV.encode())[:-20], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals_name_the_cause(content, words, tmp_path):
    with pytest.raises(InputError, match=rf"data\.txt: .*{words}"):
        read(tmp_path, content)


@pytest.mark.parametrize("row", [0, 4])
@pytest.mark.parametrize(("label", "delimiter"), [("TP53\nisoform b", ","), ("A\n\n12", "\t")])
def test_a_label_that_spans_lines_is_read_whole(row, label, delimiter, tmp_path):
    table = LABELLED.rename(index={LABELLED.index[row]: label})
    assert_clean(read(tmp_path, table.to_csv(sep=delimiter, index_label="id")))
    table.loc[label, "mass_T"] = np.nan
    with pytest.raises(InputError, match=re.escape(f"missing value on row {label!r}")):
        read(tmp_path, table.to_csv(sep=delimiter, index_label="id"))


def test_the_size_limit_holds_once_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MOST_BYTES", 2000)
    for content in (CSV * 10, gzip.compress(CSV.encode() * 10)):
        with pytest.raises(InputError, match="limit"):
            read(tmp_path, content)


@pytest.mark.slow
def test_four_forms_of_the_cancer_data_give_the_same_edges(cli, data_folder):
    pd.read_csv(data_folder / "breast_cancer.csv").sample(frac=1, axis=1, random_state=0).to_csv(
        "mixed.csv", index=False
    )
    files = [
        data_folder / name
        for name in ("breast_cancer.csv", "bc_data.RData", "breast_cancer_by_gene.tsv")
    ]
    found, flags = set(), ("--vertex", "equal", "--ddof", 1, "--scale", "none")
    for file in [*files, "mixed.csv"]:
        edges = json.loads(cli("select", file, *flags, "--json").stdout)["edges"]
        found.add(frozenset(frozenset((e["source"], e["target"], e["symmetry"])) for e in edges))
    assert [len(edges) for edges in found] == [117]
    assert "prefixes 'lh' and 'rh'" in cli("fit", data_folder / "fmri_parietal.csv").stderr


def test_a_file_of_many_pieces_and_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr("pdrcon.reader.open.delimited._PIECE_BLOCKS", 2)
    monkeypatch.setattr("pdrcon.reader.open.delimited._BLOCK_LINES", 3)
    monkeypatch.setattr("pdrcon.reader.open.delimited._BLOCK_BYTES", 300)
    monkeypatch.setattr("pdrcon.base.arrays._BLOCK_CELLS", 200)
    monkeypatch.setattr("pdrcon.reader.open.cells.as_table", None)  # The quick read must do it.
    X = samples(333, 4)
    X[301, 2] = 777.5
    table = pd.DataFrame(X, [f"P{k}" for k in range(333)], NAMES)
    with pytest.warns(pdrcon.Notice, match="777.5 in 'größe_H' on row 'P301'"):
        data = read(tmp_path, table.to_csv())
    assert np.array_equal(data.samples, X)
    assert np.allclose(data.covariance, np.cov(X.T, ddof=0), rtol=1e-12)


def test_the_apostrophe_that_guards_a_formula_is_taken_off(tmp_path):
    header = "'=a_L,'b_L,'=a_R,'b_R"
    np.savetxt(path := tmp_path / "t.csv", samples(9, 4), delimiter=",", header=header, comments="")
    assert pdrcon.read(path).names == ("=a_L", "'b_L", "=a_R", "'b_R")


def test_a_few_lines_of_many_columns_are_not_given_to_pyarrow(tmp_path, monkeypatch):
    monkeypatch.setattr("pdrcon.reader.open.delimited._parsed", None)
    names = [f"g{k}x_{side}" for side in "TN" for k in range(700)]
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(2, 1400)), columns=names)
    assert np.array_equal(read(tmp_path, table.to_csv(index=False)).samples, table)


def test_each_option_is_in_the_signature_the_docstring_and_the_command():
    names = set(inspect.signature(pdrcon.read).parameters)
    assert names == {parameter.name for parameter in DATA}
    assert all(f"\n{name} : " in pdrcon.read.__doc__ for name in names)
    with pytest.raises(TypeError, match="sheet"):
        pdrcon.PairedData.from_samples(TABLE, sheet="one")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("stem", ["größe", "µg/L (°C)", "état général", "ñ", "½ ± ¾"])
def test_any_name_survives_any_encoding(stem, encoding, tmp_path):
    minus = "-" if encoding == "cp1252" else "\u2212"
    text = CSV.replace("größe", stem).replace("-", minus)
    data = read(tmp_path, text.encode(encoding))
    assert np.array_equal(data.samples, TABLE) and data.names[0] == f"{stem}_T"


def test_a_wide_file_is_parsed_in_blocks_of_many_lines(tmp_path, monkeypatch):
    """pyarrow's cost is the number of blocks times that of the columns."""
    from pyarrow import csv

    batches, parse = [], csv.read_csv

    def counting(*arguments):
        batches.extend((table := parse(*arguments)).to_batches())
        return table

    monkeypatch.setattr(csv, "read_csv", counting)
    monkeypatch.setattr("pdrcon.reader.open.delimited._BLOCK_BYTES", 2000)
    X, names = samples(50, 40), [f"g{k}_{side}" for side in "TH" for k in range(20)]
    assert np.array_equal(
        read(tmp_path, pd.DataFrame(X, columns=names).to_csv(index=False)).samples, X
    )
    assert len(batches) == 1
