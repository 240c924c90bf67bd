"""Matching twins by name, and tables of other shapes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdrcon import InputError, Notice, PairedData
from tests.helpers import samples

X = samples(12, 6)
FORMS = [
    ("{}_T", "{}_H"),
    ("lh-{}", "rh-{}"),
    ("L{}", "R{}"),
    ("pre.{}", "POST {}"),
    ("Before {}", "After {}"),
    ("{} (left)", "{} (right)"),
    ("{}Pre", "{}Post"),
    ("ctx-lh-{}", "ctx-rh-{}"),
    ("{}_week_0", "{}_week_12"),
    ("{}_alpha", "{}_omega"),
    ("{}", "{}_post"),
]
STEMS = [
    "1",
    "2",
    "10",
    "WNT1",
    "WNT11",
    "BMP1",
    "T",
    "H2",
    "NKX6-1",
    "left atrium",
    "größe",
    "x_L",
    "age",
]


def frame(names):
    return pd.DataFrame(X[:, : len(names)], columns=names)


@settings(max_examples=300)
@given(
    st.sampled_from(FORMS),
    st.lists(st.sampled_from(STEMS), min_size=2, unique=True),
    st.randoms(),
    st.booleans(),
)
@pytest.mark.slow
def test_shuffled_columns_are_never_mispaired(forms, stems, random, damaged):
    twins = {frozenset(form.format(stem) for form in forms) for stem in stems}
    names = sorted(name for pair in twins for name in pair)
    random.shuffle(names)
    if damaged:
        names[0] += "x"
    table = pd.DataFrame(samples(5, len(names)), columns=names)
    try:
        data = PairedData.from_samples(table)
    except InputError:
        assert damaged or len(stems) < 4  # A few names may truly allow two readings.
        return
    q = len(stems)
    if data.pairing.startswith("first half"):
        assert damaged and q < 4  # Too little is left to show a pattern, and a notice says so.
        return
    assert {frozenset(pair) for pair in zip(data.names[:q], data.names[q:], strict=True)} == twins
    assert data.names[0] == names[0]
    assert np.array_equal(data.samples, table[list(data.names)])


@pytest.mark.parametrize("forms", FORMS)
def test_each_form_in_interleaved_order(forms):
    names = [form.format(stem) for stem in ("Cuneus", "Pons", "Insula") for form in forms]
    assert PairedData.from_samples(frame(names)).names == (*names[::2], *names[1::2])


def test_case_and_separators_may_differ():
    data = PairedData.from_samples(
        frame(["Heart rate_pre", "BMI pre", "bmi-POST", "heart_rate post"])
    )
    assert data.names[2:] == ("heart_rate post", "bmi-POST")


@pytest.mark.filterwarnings("error::pdrcon.Notice")
def test_names_without_a_pattern_mean_halves():
    assert PairedData.from_samples(frame([f"V{k}" for k in range(1, 7)])).pairing.startswith(
        "first half"
    )
    with pytest.warns(Notice, match="the twin of 'age' is 'mass'"):
        PairedData.from_samples(frame(["age", "size", "mass", "depth"]), as_is=True)


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["a_T", "b_T", "c_T", "a_H", "b_H", "see_H"], "no twin: 'c_T', 'see_H'"),
        (["a_T", "b_T", "a_H", "b_H", "age"], "no twin: 'age'"),
        (["a_T", "b_T", "c_H", "d_H"], "no twin"),
        (["a_1", "a_2", "a_3", "b_1", "b_2", "c_3"], "no twin"),
        (["x1", "x2", "y1", "y2"], "can be paired by"),
        (["L_pre", "R_pre", "L_post", "R_post"], "can be paired by"),
        (["a_T", "a_T", "a_H", "a_H"], "repeated"),
    ],
)
def test_a_doubt_is_an_error(names, words):
    with pytest.raises(InputError, match=words):
        PairedData.from_samples(frame(names))


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("halves", "x1 x2 y1 y2"),
        ("interleaved", "x1 y1 x2 y2"),
        (("2", "1"), "x2 y2 x1 y1"),
        ({"y2": "x1", "x2": "y1"}, "y2 x2 x1 y1"),
    ],
)
def test_a_stated_pairing(rule, expected):
    table = frame(["x1", "x2", "y1", "y2"])
    for data in (
        PairedData.from_samples(table, 1, pairing=rule),
        PairedData.from_covariance(table.cov(), pairing=rule),
    ):
        assert list(data.names) == expected.split()
        assert np.allclose(data.covariance, table[expected.split()].cov())


@pytest.mark.parametrize("rule", ["sides", ("a", "b"), [("x1", "y1")], 3])
def test_a_bad_rule_is_refused(rule):
    with pytest.raises(InputError, match="pairing"):
        PairedData.from_samples(frame(["x1", "x2", "y1", "y2"]), pairing=rule)


def sides():
    return (
        pd.DataFrame(part, [f"s{k}" for k in range(12)], list("abc")) for part in np.hsplit(X, 2)
    )


def test_two_tables_are_aligned_on_their_labels():
    left, right = sides()
    data = PairedData.from_groups(left, right.iloc[::-1, ::-1], sides=("T", "H"))
    assert (data.names[0], data.names[3]) == ("a_T", "a_H")
    assert np.array_equal(data.samples, X)
    with pytest.raises(InputError, match="'a_R' has a missing value on row 's0'"):
        PairedData.from_groups(left, right[1:])
    with pytest.raises(InputError, match="one table only: 'c', 'd'"):
        PairedData.from_groups(left, right.rename(columns={"c": "d"}))
    with pytest.raises(InputError, match="no subject in common"):
        PairedData.from_groups(left, right.rename(index=str.upper))


def test_long_tables():
    long = pd.concat(
        dict(zip(("pre", "post"), sides(), strict=True)), names=["time", "who"]
    ).reset_index()
    for table in (long, long.melt(["time", "who"])):
        assert np.array_equal(PairedData.from_long(table, "who", "time").samples, X)
    assert PairedData.from_long(long, "who", "time", sides=("post", "pre")).names[0] == "a_post"
    with pytest.raises(InputError, match="two rows"):
        PairedData.from_long(pd.concat([long, long[:1]]), "who", "time")
    with pytest.raises(InputError, match="Choose two"):
        PairedData.from_long(long.replace({"time": {"pre": "post"}}), "who", "time")


def test_dropping_says_how_much():
    values = X.copy()
    values[[2, 5], 0], values[:, 4] = np.nan, 7
    with pytest.warns(Notice) as notices:
        data = PairedData.from_samples(values, drop_incomplete=True, drop_constant=True)
    assert [str(notice.message)[:22] for notice in notices] == [
        "Dropped 2 of 12 subjec",
        "Dropped 1 of 3 pairs f",
    ]
    assert np.array_equal(data.samples, np.delete(np.delete(X, [2, 5], 0), [1, 4], 1))


def test_two_regions_of_one_hemisphere_are_not_taken_for_twins():
    regions = [
        f"lh_{name}_thickness" for name in ("bankssts", "cuneus", "fusiform", "insula", "pole")
    ]
    X = np.random.default_rng(0).standard_normal((300, 5))
    X[:, 2] += 2 * X[:, 0]
    with pytest.raises(InputError, match="of the side 'lh' only"):
        PairedData.from_samples(pd.DataFrame(X, columns=regions))


def measured(centres, n=90):
    """A table in which each column lies about its own centre."""
    noise = np.random.default_rng(0).standard_normal((n, len(centres)))
    return pd.DataFrame((1 + 0.1 * noise) * list(centres.values()), columns=list(centres))


@pytest.mark.parametrize(
    ("centres", "option", "twins"),
    [
        ({f"sp{k}_{x}": 3**k for k in range(9) for x in ("wt", "mut")}, "", "sp0_wt with sp0_mut"),
        (
            {f"{x}{k}": c for x, c in (("bmi", 25), ("sbp", 130)) for k in (1, 2, 3, 4)},
            "--n-sides 4",
            "bmi1 with bmi2",
        ),
        ({f"weight_t{k}": 70 for k in range(1, 6)}, "--n-sides 5", "weight_t1 with weight_t2"),
    ],
)
def test_inspect_reads_the_sides_that_the_names_show(centres, option, twins, cli):
    measured(centres).to_csv("table.csv", index=False)
    lines = cli("inspect", "table.csv").stdout.splitlines()
    assert twins in next(line for line in lines if line.startswith("  Pairing"))
    assert option in next(line for line in lines if line.startswith("pdrcon learn"))


@pytest.mark.parametrize("case", ["arms", "neighbours"])
def test_inspect_asks_where_the_names_show_no_sides(case, cli):
    centres = np.random.default_rng(1).lognormal(3, 1.5, 24)
    names = [f"miR-{k}-{arm}" for k in range(12) for arm in ("3p", "5p")]
    table = measured(dict(zip(names, centres, strict=True)))
    if case == "neighbours":
        table = table.iloc[:, :6].set_axis(["cost", "fee", "rain", "wind", "mass", "span"], axis=1)
        table.iloc[:, 1::2] *= table.iloc[:, ::2].to_numpy()
    table.to_csv("table.csv", index=False)
    text = cli("inspect", "table.csv").stdout
    assert "What you have to settle" in text
    assert "pdrcon learn" not in text


@pytest.mark.parametrize(
    ("centres", "flags"),
    [
        ({f"w{w}q{k}": 2**k for w in (1, 2, 3) for k in range(1, 6)}, "--pairing 1,2,3 or"),
        ({"hb05": 14, "na05": 140, "hb12": 14, "na12": 140, "age": 50}, "--pairing 05,12"),
        ({f"{x}{k}": 9 for x in ("hb", "crp") for k in (1, 2, 3)}, "--pairing 1,2,3"),
        (
            {
                f"{y}_{x}": c
                for x, c in (("urea", 5), ("na", 140))
                for y in ("csf", "blood", "hair")
            },
            "--pairing csf,blood,hair",
        ),
    ],
)
def test_the_values_may_refuse_a_reading_but_never_choose_one(centres, flags):
    with pytest.raises(InputError, match=flags):
        PairedData.from_samples(measured(centres))
