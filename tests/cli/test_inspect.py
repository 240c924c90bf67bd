"""Tables as they are published. The command that `inspect` prints must get the right data."""

import shlex
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdrcon
from pdrcon import InputError, Notice
from pdrcon.base.text import quoted
from tests.helpers import samples

N = 60
X = (samples(N, 6, seed=4) + 10).round(3)
STEMS = ["pulse", "grip", "reach"]
WIDE = pd.DataFrame(X, columns=[f"{x}_{side}" for side in ("pre", "post") for x in STEMS])
LEFT, RIGHT = (pd.DataFrame(side, columns=STEMS) for side in np.hsplit(X, 2))
AGE = np.random.default_rng(1).integers(20, 70, N)
IDS = np.random.default_rng(2).permutation(9000)[:N] + 1000
PATIENTS = [f"TCGA-B{k % 7}-A{k:03}" for k in range(N)]


@pytest.fixture
def follow(cli, monkeypatch):
    """Inspect a file, and run each command that is printed. Return the text and their data."""
    read, seen = pdrcon.read, []
    monkeypatch.setattr(pdrcon, "read", lambda *x, **y: seen.append(read(*x, **y)) or seen[-1])
    monkeypatch.setattr(pdrcon, "write_results", lambda *_, **__: [])

    def run(table, *flags, name="study.csv"):
        Path(name).write_text(table if isinstance(table, str) else table.to_csv(index=False))
        shown = cli("inspect", name, *flags)
        assert shown.exit_code == 0, shown.output
        for line in shown.stdout.splitlines():
            if line.startswith("pdrcon "):
                assert (done := cli(*shlex.split(line)[1:], "--swaps", 0)).exit_code == 0, (
                    done.output
                )
        return " ".join(shown.stdout.split()), *seen

    return run


@pytest.fixture
def ask(cli, monkeypatch):
    """Inspect a file that has no clear reading. Return the text, and each answer's data."""
    read, seen = pdrcon.read, []
    monkeypatch.setattr(pdrcon, "read", lambda *x, **y: seen.append(read(*x, **y)) or seen[-1])

    def run(table, *flags):
        Path("study.csv").write_text(table if isinstance(table, str) else table.to_csv(index=False))
        shown, answers = cli("inspect", "study.csv", *flags), {}
        assert shown.exit_code == 2 and "pdrcon learn" not in shown.stdout, shown.output
        for line in shown.stdout.partition("Only you can tell")[2].splitlines():
            if line.startswith("  --"):
                done = cli("learn", "study.csv", *shlex.split(line), "--swaps", 0, "--factors", 0)
                assert done.exit_code == 0, done.output
                answers[line.strip()] = seen[-1]
        return " ".join(shown.stdout.split()), answers

    return run


def assert_holds(data, expected=X):
    np.testing.assert_array_equal(data.samples, expected)


def test_a_clean_table_needs_no_option(follow):
    text, data = follow(WIDE)
    assert_holds(data)
    assert "Subjects 60" in text and "pulse_pre with pulse_post" in text
    assert text.endswith("pdrcon learn study.csv --out study-results")


def test_a_column_that_is_the_same_on_both_sides_is_dropped(follow):
    text, data = follow(WIDE.assign(born_pre=AGE, born_post=AGE))
    assert "'born_pre' and 'born_post' are the same on both sides" in text
    assert_holds(data)
    assert (data.n, data.covariates) == (N, ())


@pytest.mark.parametrize("code", [-999, 9999, "refused", "inf"])
def test_codes_become_gaps(code, follow):
    table, expected = WIDE.astype(object), X.copy()
    table.iloc[7, 1], expected[7, 1] = code, np.nan
    text, data = follow(table)
    assert_holds(data, expected)
    assert "line 9" in text and f"--na-values {code}" in text


def test_two_files_are_joined_on_their_key(follow):
    RIGHT.assign(NUM=IDS)[["NUM", *STEMS]][::-1].to_csv("later.csv", index=False)
    text, data = follow(LEFT.assign(NUM=IDS)[["NUM", *STEMS]], "--right", "later.csv")
    assert_holds(data)
    assert "joined on 'NUM'" in text


def by_sample(names, corner="gene"):
    rows = np.vstack(np.hsplit(X, 2)).T
    return pd.DataFrame(rows, pd.Index(STEMS, name=corner), names).reset_index()


def test_a_repeated_gene_keeps_its_name(follow):
    table = by_sample([f"P{k}_{side}" for side in "TN" for k in range(N)])
    text, data = follow(table.replace("reach", "pulse"))
    assert_holds(data)
    assert data.names[:3] == ("pulse_T", "grip_T", "pulse (2)_T") and "is repeated" in text


@pytest.mark.parametrize(
    "names",
    [
        ["C3", "P7", "Fp1", "C4", "P8", "Fp2"],
        ["iop_OD", "cct_OD", "axl_OD", "iop_OS", "cct_OS", "axl_OS"],
        ["hb1", "crp1", "ldl1", "hb2", "crp2", "ldl2"],
        ["hb_t0", "crp_t0", "ldl_t0", "hb_t1", "crp_t1", "ldl_t1"],
        ["husband_age", "husband_ht", "husband_wt", "wife_age", "wife_ht", "wife_wt"],
        [f"{side}-{x}" for side in ("Left", "Right") for x in ("Putamen", "Caudate", "VentralDC")],
    ],
    ids=lambda names: names[0],
)
def test_the_markers_of_each_field(names, follow):
    _, data = follow(pd.DataFrame(X, columns=names).iloc[:, [0, 3, 1, 4, 2, 5]])
    assert_holds(data)


def long(**keys):
    both = pd.concat([LEFT.assign(**keys, role="mother"), RIGHT.assign(**keys, role="child")])
    return both[[*keys, "role", *STEMS]]


def test_two_rows_a_subject_are_seen(follow):
    text, data = follow(long(family=IDS))
    assert_holds(data)
    assert "--subject family --group role" in text


@pytest.mark.parametrize("flags", [(), ("--subject", "id", "--group", "role")])
def test_a_key_of_two_columns(flags, follow):
    text, data = follow(long(centre=np.repeat(["Oslo", "Bern"], 30), id=[*range(30)] * 2), *flags)
    assert_holds(data)
    assert "--subject centre,id" in text


def test_a_series_matrix_takes_its_sides_from_a_sheet(follow):
    names = [f"GSM{700 + k}" for k in range(2 * N)]
    sheet = pd.DataFrame({"gsm": names, "donor": [*IDS] * 2, "tissue": ["skin"] * N + ["scar"] * N})
    sheet.to_csv("sheet.csv", index=False)
    body = by_sample(names, "ID_REF").to_csv(sep="\t", index=False)
    text = f'!Series_title\t"x"\n!series_matrix_table_begin\n{body}!series_matrix_table_end\n'
    _, data = follow(text, "--sample-sheet", "sheet.csv")
    assert_holds(data)
    assert data.names[0] == "pulse_skin"
    with pytest.raises(InputError):
        pdrcon.data.read.read("study.csv")


def test_the_other_hemisphere_is_found_beside_the_first(follow):
    left, right = (
        side.add_prefix(f"{hemi}_").assign(eTIV=AGE * 1e4).set_axis([f"s{k}" for k in IDS])
        for side, hemi in ((LEFT, "lh"), (RIGHT, "rh"))
    )
    right.to_csv("rh.area.tsv", sep="\t", index_label="rh.aparc.area")
    text, data = follow(left.to_csv(sep="\t", index_label="lh.aparc.area"), name="lh.area.tsv")
    assert_holds(data)
    assert "the same in both tables: 'eTIV'" in text


def test_a_gene_without_values_is_left_out(follow):
    table = by_sample([f"P{k}_{side}" for side in "TN" for k in range(N)])
    table.iloc[1, 1 : N + 1] = np.nan
    _, data = follow(table)
    assert_holds(data, X[:, [0, 2, 3, 5]])


@pytest.mark.parametrize("under", ["bpm,kg,cm,bpm,kg,cm", "Q1 a,Q2 a,Q3 a,Q1 b,Q2 b,Q3 b"])
def test_lines_under_the_header_are_passed_over(under, follow):
    _, data = follow(WIDE.to_csv(index=False).replace("\n", f"\n{under}\n", 1))
    assert_holds(data)
    assert data.names == tuple(WIDE)


@pytest.mark.parametrize("flags", [(), ("--pairing", "T,H")])
def test_two_files_of_barcodes_are_matched_by_patient(flags, follow):
    table = by_sample([f"{who}-{kind}A-11R" for kind in ("01", "11") for who in PATIENTS])
    table.iloc[:, [0, *range(2 * N, N, -1)]].to_csv("normal.csv", index=False)
    _, data = follow(table.iloc[:, : N + 1], "--right", "normal.csv", *flags)
    assert_holds(data)
    assert data.names[::3] == ("pulse_T", "pulse_H")


def test_every_problem_is_reported_at_once(follow):
    table = WIDE.assign(age=AGE, bmi=AGE / 2.1, flat_pre=1, flat_post=1)
    table.iloc[3, 0] = np.nan
    text, data = follow(table)
    assert_holds(data, table[list(WIDE)])
    for words in ("'age', 'bmi'", "'flat_pre', 'flat_post' is constant", "missing value on line 5"):
        assert words in text


def test_a_fault_that_no_option_settles_gives_no_command(cli):
    Path("x.csv").write_text(WIDE.to_csv(index=False) + "1,2,3,4,5,6,7,8\n")
    run = cli("inspect", "x.csv")
    assert run.exit_code == 2 and "Line 62" in run.stdout and "pdrcon learn" not in run.stdout


def test_the_pair_that_costs_most_subjects_is_named():
    table = WIDE.copy()
    table.iloc[:25, 4], table.iloc[40, 0] = np.nan, np.nan
    with pytest.warns(Notice, match="'grip_pre' and its twin keeps 59.*--missing likelihood"):
        assert pdrcon.PairedData.from_samples(table, drop_incomplete=True).n == 34
    assert pdrcon.PairedData.from_samples(table, drop_incomplete=True, exclude=["grip"]).n == 59


def test_names_and_pairs_from_files(follow):
    Path("new.csv").write_text("old,new\nGRIP0,grip_pre\n")
    Path("twins.csv").write_text("arm\tspan\n")
    table = WIDE.rename(columns={"grip_pre": "GRIP0", "reach_pre": "arm", "reach_post": "span"})
    _, data = follow(table, "--rename", "new.csv", "--pairs", "twins.csv")
    assert_holds(data)


def test_variables_are_chosen_by_a_pattern(follow):
    _, data = follow(
        WIDE.assign(age=AGE),
        "--include",
        "*r[ie]*_pre",
        "--include",
        "[gr]*_post",
        "--exclude",
        "pulse",
    )
    assert_holds(data, X[:, [1, 2, 4, 5]])


ORDER = np.random.default_rng(5).permutation(N)


@pytest.mark.parametrize(
    ("ids", "names", "numbered"),
    [
        (IDS, ("animal", "Tag"), False),
        (np.arange(1, N + 1), ("ptno", "PTNO"), True),
        (IDS / 100, ("lot", "lot"), True),
        (np.array(PATIENTS), ("donor", "source"), False),
    ],
)
def test_an_id_is_known_by_its_values(ids, names, numbered, follow):
    later = RIGHT.assign(**{names[1]: ids}).iloc[ORDER].reset_index(drop=True)
    later.to_csv("later.csv", index=numbered)
    _, data = follow(LEFT.assign(**{names[0]: ids}).to_csv(index=numbered), "--right", "later.csv")
    assert_holds(data)
    joined = pdrcon.PairedData.from_groups(LEFT.assign(**{names[0]: ids}), later)
    assert_holds(joined)


def test_columns_of_ranks_are_no_ids():
    ranks = [side.rank() for side in (LEFT, RIGHT)]
    assert_holds(pdrcon.PairedData.from_groups(*ranks), np.hstack(ranks))


def test_a_repeated_id_is_never_settled_by_position(cli):
    ids = np.append(IDS[:-1], IDS[3])
    LEFT.assign(case_id=ids).to_csv("a.csv", index=False)
    RIGHT.assign(case_id=ids).iloc[ORDER].to_csv("b.csv", index=False)
    run = cli("inspect", "a.csv", "--right", "b.csv")
    assert run.exit_code == 2 and f"The ID {IDS[3]}" in run.stdout


def test_the_sides_of_two_files_are_named_as_the_files_are(follow):
    RIGHT.assign(id=IDS).to_csv("gait-after.csv", index=False)
    _, data = follow(LEFT.assign(id=IDS), "--right", "gait-after.csv", name="gait-before.csv")
    assert data.names[::3] == ("pulse_before", "pulse_after")


def abundances(columns, corner):
    rng = np.random.default_rng(6)
    levels = rng.lognormal(5, 1, (40, 1))
    values = (levels * rng.lognormal(0, 0.2, (40, len(columns)))).round(1)
    return pd.DataFrame(values, pd.Index([f"m{k // 2}" for k in range(40)], name=corner), columns)


def test_the_names_of_the_variables_may_stand_anywhere_but_a_total_may_not(follow, cli):
    table = by_sample([f"P{k}_{side}" for side in "TN" for k in range(N)])
    assert_holds(follow(table.iloc[:, np.r_[1:5, 0, 5 : 2 * N + 1]])[1])
    table.replace("reach", "Total").to_csv("x.csv", index=False)
    assert "summary row" in " ".join(cli("inspect", "x.csv").stdout.split())


def test_samples_without_sides_need_a_sheet(cli):
    table = abundances([f"run{k}" for k in range(10)], "compound")
    Path("x.csv").write_text(table.to_csv().replace("\n", "\nDiet" + ",fed,fasted" * 5 + "\n", 1))
    run = cli("inspect", "x.csv")
    assert run.exit_code == 2 and "--sample-sheet" in run.stdout


TWINS = np.hstack((X[:, :3], X[:, :3] + 0.3 * X[:, 3:] - 3)).round(3)


def test_twins_that_nothing_shows_are_asked_for(cli):
    np.savetxt("x.csv", np.random.default_rng(0).normal(size=(N, 8)), delimiter=",")
    run = cli("inspect", "x.csv")
    assert run.exit_code == 2 and "Which columns are twins?" in run.stdout
    assert cli("inspect", "x.csv", "--pairing", "halves").exit_code == 0


def test_close_measurements_are_all_kept(follow):
    table = (WIDE + 5 * AGE[:, None]).round(3)
    text, data = follow(table)
    assert_holds(data, table)
    assert "explain over 98% of 'grip_pre'" in text


@pytest.mark.parametrize(("value", "others"), [(888, 860.0), (-9, -8.5)])
def test_a_value_that_may_be_true_is_not_made_missing(value, others, follow):
    table = WIDE.assign(load_pre=others + X[:, 0] % 1 * 3, load_post=others + X[:, 1] % 1 * 3)
    table.iloc[4, 1] = value
    text, data = follow(table)
    assert value in data.samples and f"{value} looks like a code" in text


def test_a_value_with_a_sign_or_a_unit_is_not_made_missing(cli):
    WIDE.astype(object).mask(X[2, 2] == WIDE, "<0.5").to_csv("x.csv", index=False)
    run = cli("inspect", "x.csv")
    assert run.exit_code == 2 and "'<0.5'" in run.stdout


def test_rows_that_hold_nothing_are_passed_over(follow):
    head, body = WIDE.set_axis(IDS).to_csv(index_label="case").split("\n", 1)
    tail = "".join(f"{k},.,.,.,.,.,.\n" for k in range(450))
    assert_holds(follow(f"{head}\n?,?,?,?,?,?,?\n{body}{tail}")[1])


def test_a_row_without_its_id_can_be_dropped(follow):
    table = long(family=IDS.astype(float)).reset_index(drop=True)
    table.loc[N + 7, "family"] = np.nan
    text, data = follow(table)
    assert_holds(data, np.delete(X, 7, axis=0))
    assert "--drop-incomplete" in text


@pytest.mark.parametrize("heading", ["week", "Date"])
def test_visits_at_any_times_are_taken_in_turn(heading, follow):
    times = np.concatenate((AGE, AGE + 1 + IDS % 50, AGE + 99))
    times = np.datetime64("2020-01-01") + times if heading == "Date" else times
    table = pd.concat([LEFT, RIGHT, 2 * RIGHT]).assign(patient=np.tile(IDS, 3), **{heading: times})
    text, data = follow(table.iloc[np.r_[N : 2 * N, 2 * N : 3 * N, :N]])
    assert_holds(data)
    assert "--sides first,second" in text
    last = pdrcon.PairedData.from_long(table, "patient", heading, sides=("first", "last"))
    assert_holds(last, np.hstack((LEFT, 2 * RIGHT)))


@pytest.mark.parametrize("melted", [False, True])
def test_a_long_table_with_remarks_other_capitals_and_other_accents(melted):
    table = long(FAMILY=[f"M\u00fcller {k}" for k in IDS]).reset_index(drop=True)
    table.loc[N:, "FAMILY"] = table.FAMILY[N:].str.normalize("NFD")
    table["role"] = ["m\u00e8re", "me\u0300re"] * (N // 2) + ["enfant"] * N
    table = table.melt(["FAMILY", "role"]) if melted else table
    table.loc[[3, 9], "note"] = ["seen 2 days late", "tired"]
    assert_holds(pdrcon.PairedData.from_long(table, "family", "Role"))


@pytest.mark.slow
@pytest.mark.parametrize("change", [0, 1])
def test_a_repeated_row_of_a_long_table_is_dropped_and_no_item_joins_the_id(follow, change):
    rng = np.random.default_rng(5)
    items = rng.integers(1, 6, (N, 3))
    later = np.where(rng.random((N, 3)) < 0.3, rng.integers(1, 6, (N, 3)), items)
    table = pd.DataFrame(np.vstack((items, later)), columns=STEMS)
    table = table.assign(id=np.tile(IDS, 2), visit=np.repeat(["pre", "post"], N))
    again = table[7:8].assign(pulse=(table.pulse[7] + change - 1) % 5 + 1)
    text, data = follow(pd.concat((table, again)))
    assert "--drop-repeats" in text and "--subject id " in text
    assert np.array_equal(data.samples, np.hstack((items, later)))


def test_a_repeated_id_and_a_copied_row_are_dropped_on_request(follow):
    table = WIDE.assign(id=IDS)
    _, data = follow(pd.concat((table, table[3:4], table[5:6].assign(id=7))))
    assert np.array_equal(data.samples, X)


@pytest.mark.parametrize("names", [[f"s{k}" for k in range(N)], IDS])
def test_two_files_are_joined_on_their_first_columns_and_not_on_a_volume(follow, names):
    volume = np.random.default_rng(3).integers(900_000, 1_400_000, N)
    volume[:3] = 0

    def side(table, mark, volume):
        named = table.add_prefix(f"{mark}_").assign(eTIV=volume)
        return pd.concat((pd.Series(names, name=f"{mark}.aparc"), named), axis=1)

    side(RIGHT, "rh", np.r_[volume[:-1], 5]).to_csv("rh.csv", index=False)
    text, data = follow(side(LEFT, "lh", volume), "--right", "rh.csv")
    assert np.array_equal(data.samples[:, [data.names.index(f"rh_{x}") for x in STEMS]], RIGHT)
    assert "joined on 'lh.aparc' and 'rh.aparc'" in text


def test_a_stem_matches_without_the_ending_that_the_names_share(cli):
    for mark, table in (("lh", LEFT), ("rh", RIGHT)):
        named = table.assign(Mean=table.mean(axis=1)).add_prefix(f"{mark}_").add_suffix("_area")
        named.assign(id=IDS).to_csv(f"{mark}.csv", index=False)
    assert np.array_equal(pdrcon.read("lh.csv", right="rh.csv", exclude=["Mean"]).samples, X)
    with pytest.raises(InputError, match="no column 'Mea'"):
        pdrcon.read("lh.csv", right="rh.csv", exclude=["Mea"])


@pytest.mark.parametrize("shape", ["two files", "wide", "long", "in rows"])
def test_covariates_of_the_subjects_are_joined_on_the_id(cli, shape):
    people = pd.DataFrame({"age": AGE, "who": [f"s{k}" for k in IDS], "site": IDS % 3})
    people[::-1].to_csv("people.csv", index=False)
    sides = [side.assign(id=people.who) for side in (LEFT, RIGHT)]
    sides[1][::-1].to_csv("right.csv", index=False)
    in_rows = pd.concat((LEFT.set_axis(people.who + "_T"), RIGHT.set_axis(people.who + "_N"))).T
    long = pd.concat((sides[0].assign(visit="pre"), sides[1].assign(visit="post")))
    table, options = {
        "two files": (sides[0], {"right": "right.csv"}),
        "wide": (WIDE.assign(id=people.who), {}),
        "long": (long, {"subject": "id", "group": "visit"}),
        "in rows": (in_rows.reset_index(names="gene"), {}),
    }[shape]
    table.to_csv("x.csv", index=False)
    options |= {"sample_sheet": "people.csv", "covariates": ["age", "factor(site)"]}
    Z = np.column_stack((AGE, (IDS % 3)[:, None] == np.arange(3)))
    rest = X - Z @ np.linalg.lstsq(Z, X, rcond=None)[0]
    assert np.allclose(pdrcon.read("x.csv", **options).samples, rest)
    people[1:].to_csv("people.csv", index=False)
    with pytest.raises(InputError, match="missing for 1 of 60 subjects"):
        pdrcon.read("x.csv", **options)


@pytest.mark.parametrize("control", ["\u202e", "\u2066"])
def test_a_character_that_turns_text_round_is_spelt_out(cli, control):
    table = WIDE.rename(columns=lambda name: name.replace("grip", f"gr{control}ip"))
    table.assign(**{f"it's{control}": "word", "age": AGE}).to_csv("x.csv", index=False)
    shown = cli("inspect", "x.csv").output
    assert control not in shown and f"gr{ascii(control)[1:-1]}ip" in shown
    word = f"it's{control}"
    echoed = subprocess.run(["bash", "-c", f"printf %s {quoted(word)}"], capture_output=True)
    assert echoed.stdout.decode() == word


def test_two_plausible_readings_are_asked_about(ask):
    names = ["a_L_pre", "a_R_pre", "a_L_post", "a_R_post"]
    text, answers = ask(pd.DataFrame(X[:, :4], columns=names))
    assert answers["--pairing L,R"].names[2] == "a_R_pre" and "can be paired by" in text
    assert answers["--pairing pre,post"].names[2] == "a_L_post"


@pytest.mark.parametrize("rare", [False, True])
def test_three_visits_have_one_reading_whatever_their_names(follow, rare):
    third = (LEFT + samples(N, 3, seed=9)).round(3)
    table = pd.concat([long(id=IDS), third.assign(id=IDS, role='father, "step"')])
    table = pd.concat([table, third[:1].assign(id=IDS[0], role="aunt")]) if rare else table
    text, data = follow(table)
    assert_holds(data, np.hstack((X, third)))
    assert ("--sides" if rare else "--n-sides 3") in text.partition("Run:")[2]


@pytest.mark.parametrize("corner", ["", "m/z", "metabolite", "Protein names"])
def test_only_a_heading_puts_the_variables_in_rows(corner, follow, ask):
    names = [f"{side}.{k}" for side in ("fed", "fasted") for k in range(1, 31)]
    table = abundances(names, corner)[:8]
    if corner in ("", "m/z"):
        assert "whether the variables are the rows" in ask(table.to_csv())[0]
    follow(table.to_csv(), *(("--variables", "rows") * (corner in ("", "m/z"))))
    data = pdrcon.read("study.csv", variables="rows" if corner in ("", "m/z") else None)
    assert_holds(data, np.hstack([side.T for side in np.hsplit(table.to_numpy(), 2)]))


def test_items_of_one_scale_are_not_taken_for_subjects(follow):
    table = pd.DataFrame(X + 3 * X[:, :1], columns=[f"q{k}_{x}" for x in "LR" for k in (1, 2, 3)])
    assert follow(table.set_axis([f"s{k}" for k in IDS]).round(3).to_csv())[1].n == N


def test_a_few_twins_among_other_columns_are_one_answer(ask):
    others = np.random.default_rng(0).normal(size=(N, 6)) * 10.0 ** np.arange(6)
    names = ["rent", "fee.spring", "fee.autumn", "size", "lease", "floor", "rooms", "tax"]
    table = pd.DataFrame(np.insert(others, [1, 1], TWINS[:, [0, 3]], axis=1), columns=names)
    assert_holds(ask(table)[1]["--pairing spring,autumn --drop-unpaired"], TWINS[:, [0, 3]])
    with pytest.raises(InputError, match=r"'fee\.spring' with 'fee\.autumn'"):
        pdrcon.PairedData.from_samples(table)


@pytest.mark.parametrize(
    "names",
    [
        ["glucose", "insulin", "ldl", "hdl", "crp", "urea"],
        ["glucose", "insulin", "ldl", "hdl", "crp"],
        ["leaf.length", "leaf.width", "seed.length", "seed.width"],
        [f"M{k}" for k in range(1, 7)],
    ],
)
@pytest.mark.parametrize("levels", [("ill", "well"), (0, 1)])
def test_a_column_of_groups_is_offered_and_never_dropped(names, levels, ask):
    table = pd.DataFrame(X[:, : len(names)], columns=names)
    text, answers = ask(table.assign(state=np.repeat(levels, (25, 35))))
    data = answers["--group state --independent"]
    assert_holds(data, np.where(np.isnan(data.samples), np.nan, np.tile(table, 2)))
    assert "of 25 and 35 subjects" in text and "Groups: 'state'" in text
    with pytest.raises(InputError, match="--independent"):
        pdrcon.read("study.csv", group="state")


def test_two_of_many_numbered_names_are_no_twins():
    table = pd.DataFrame(samples(N, 9), columns=[f"M{k}" for k in range(1, 10)]).assign(age=AGE)
    with pytest.raises(InputError, match="No names show it"):
        pdrcon.PairedData.from_samples(table, drop_unpaired=True)


@pytest.mark.parametrize("flags", [(), ("--subject", "id", "--group", "role")])
def test_an_assay_joins_the_id_only_if_the_user_says_so(ask, flags):
    table = long(id=IDS).melt(["id", "role"], var_name="assay")
    _, answers = ask(table.assign(limit=samples(6 * N, 1, seed=3)), *flags)
    assert_holds(next(x for key, x in answers.items() if key.endswith("--exclude limit")))


def test_two_files_without_ids_may_be_independent_groups(ask):
    RIGHT.to_csv("women.csv", index=False)
    _, answers = ask(LEFT, "--right", "women.csv")
    assert answers["--right women.csv --independent"].n == 2 * N
    assert_holds(answers["--right women.csv --as-is"])


def test_two_correlation_matrices_are_no_subjects(ask):
    WIDE[:30].corr().to_csv("after.csv")
    text, answers = ask(WIDE[30:].corr().to_csv(), "--right", "after.csv")
    assert "correlation matrices, and not samples" in text and not answers


def test_a_table_with_twins_may_be_a_long_one_too(follow):
    later = WIDE + samples(N, 6, seed=8).round(3)
    table = pd.concat([WIDE.assign(scan_id=IDS, scan="A"), later.assign(scan_id=IDS, scan="B")])
    text, data = follow(table)
    assert "--subject scan_id --group scan" in text and (data.n, data.p) == (N, 12)


def test_columns_without_a_twin_may_repeat_a_name_or_have_another_decimal_mark(follow):
    table = pd.concat([WIDE, LEFT.iloc[:, :2].set_axis(["ratio"] * 2, axis=1)], axis=1)
    text, data = follow(table)
    assert_holds(data)
    assert "--exclude ratio" in text
    text, *_, data = follow(WIDE.assign(hours=[f"{k},5" for k in AGE]).to_csv(index=False, sep=";"))
    assert_holds(data)
    assert "no twin: 'hours'" in text


def test_an_oddity_of_a_large_table_is_said_once(cli, monkeypatch):
    monkeypatch.setattr("pdrcon.cli.inspect._MOST_PAIRS", 2)
    table = WIDE.copy()
    table.iloc[3, 0], table.iloc[5, 1], table.iloc[9, 2] = 500, 400, 300
    table.to_csv("x.csv", index=False)
    assert " ".join(cli("inspect", "x.csv").stdout.split()).count("So far out") == 1
