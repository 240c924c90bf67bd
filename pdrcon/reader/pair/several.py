"""Several tables, one for each side, brought into one row a subject."""

from collections.abc import Sequence

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError, refuse_unless, warn
from pdrcon.base.labels import Sided, labels_of, variable_names
from pdrcon.base.sides import Sides
from pdrcon.base.text import as_flags
from pdrcon.reader import columns, frames
from pdrcon.reader.names.twins import looks_paired, readings
from pdrcon.reader.options import Names, Options
from pdrcon.reader.pair import subjects
from pdrcon.reader.pair.pairing import HALVES, Pairing, settle_lone


def paired(
    given: Sequence[Table], sides: Sequence[str], has_order: bool, options: Options
) -> tuple[Table, Pairing, Table | None]:
    """Return the variables side by side, their pairing and the covariates."""
    count = "two" if len(given) == 2 else len(given)
    if isinstance(sides, str) or not len(set(sides)) == len(sides) == len(given):
        raise InputError(f"sides must be {count} different names, but it is {sides!r}.")
    if options.n_sides not in (2, len(given)):
        raise InputError(
            f"n_sides is {options.n_sides}, but there are {count} tables. Leave it out."
        )
    present = list(dict.fromkeys(name for table in given for name in columns.names_of(table)))
    gone = set(columns.resolved(_unsuffixed(options.exclude, present, sides), present))
    present = [name for name in present if name not in gone]
    wanted = _unsuffixed(options.covariates, present, sides)
    own = columns.resolved(columns.bare(wanted), present)
    tables = subjects.aligned([columns.keeping(x, present) for x in given], sides, own, options)
    tables, adjusters = [frames.with_missing_at(x, options.na_values) for x in tables], None
    if own:
        factors = dict.fromkeys(columns.factors(wanted, present), "category")
        tables = [table.set_axis(columns.names_of(table), axis=1) for table in tables]
        tables = [x.astype({k: v for k, v in factors.items() if k in x}) for x in tables]
        adjusters = merged_covariates(tables, own, sides)
    kept = set(columns.resolved(options.include, present) or present) - set(own)
    tables = [columns.keeping(table, kept) for table in tables]
    tables = [frames.without_text(table, _idle_text(table, options)) for table in tables]
    if all(labels_of(table) is not None for table in tables):
        table, stems, words, lone = _by_name(tables, sides, options)
    else:
        table, stems, words, lone = *_by_position(tables, sides), f"{count} tables, by position", 0
    layout = Sides(len(tables), (table.shape[1] - lone) // len(tables), lone)
    checks.divisible(layout.p - lone, layout.count)
    names = variable_names(labels_of(table), layout.p, layout.count)
    if stems:
        names = Sided.of(
            names, map(str, sides), (*stems * layout.count, *names[layout.p - lone :]), has_order
        )
    return table, Pairing(tuple(range(layout.p)), names, words, layout), adjusters


def _idle_text(table: Table, options: Options) -> list[int]:
    """List the columns of text if those may be dropped, or else those that share a name."""
    is_repeated = table.columns.duplicated(keep=False)
    return [k for k in frames.text_columns(table) if options.drop_unpaired or is_repeated[k]]


def _unsuffixed(given: Names, present: Sequence[str], sides: Sequence[str]) -> list[str]:
    """Let a column go by its own name, or by that with a side's suffix."""
    stems = {f"{name}_{side}": name for name in present for side in sides} if given else {}
    return [x if x in present else stems.get(x, x) for x in columns.split(given, present)]


def _by_position(tables: Sequence[Table], sides: Sequence[str]) -> tuple[Table, list[str]]:
    """Join tables of which some have no names. Also return the stems, if another has them."""
    import pandas as pd

    if len(shapes := dict.fromkeys(table.shape for table in tables)) > 1:
        raise InputError(f"The tables must have one shape, not {' and '.join(map(str, shapes))}.")
    every = pd.concat(tables, axis=1)
    stems: list[str] = next(filter(None, map(labels_of, tables)), [])
    names = [f"{stem}_{side}" for side in sides for stem in stems]
    return every.set_axis(names or range(every.shape[1]), axis=1), stems


def _by_name(
    tables: Sequence[Table], sides: Sequence[str], options: Options
) -> tuple[Table, list[str], str, int]:
    """Join tables. Also return any stems that all share, the rule, and how many have no twin."""
    import pandas as pd

    tables = [x.set_axis(variable_names(labels_of(x), x.shape[1]), axis=1) for x in tables]
    labels = [columns.names_of(table) for table in tables]
    in_all = set(labels[0]).intersection(*labels[1:])
    shared = [name for name in labels[0] if name in in_all]
    rest = [name for own in labels for name in own if name not in in_all]
    marked: list[tuple[str, str]] = []
    words, why = "", "Some tables lack these variables"
    if len(tables) == 2:
        marked, words = _marked_twins(rest, set(labels[0]), len(shared) > 0, options.as_is)
        why = "These variables are in one table only"
    if marked and (copies := [name for name in shared if tables[0][name].equals(tables[1][name])]):
        warn(
            f"Left out, as the same in both tables: {checks.listing(copies)}. To adjust for one, "
            f"give covariates= ({as_flags({'covariates': copies[-1:]})})."
        )
        shared = [name for name in shared if name not in copies]
    twinned = {name for twins in marked for name in twins}
    lone = set(settle_lone([x for x in dict.fromkeys(rest) if x not in twinned], why, options))
    blocks, unpaired = [], []
    for k, (table, side) in enumerate(zip(tables, sides, strict=True)):
        own = [twins[k] for twins in marked]
        blocks.append(table[shared + own].set_axis([f"{x}_{side}" for x in shared] + own, axis=1))
        unpaired.append(table[[x for x in table.columns if x in lone]].add_suffix(f"_{side}"))
    count = sum(table.shape[1] for table in unpaired)
    every = pd.concat(blocks + unpaired * (count > 0), axis=1)
    if marked:
        return every, [], words, count
    return every, shared, f"{' with '.join(map(repr, sides))}, by name", count


def merged_covariates(tables: Sequence[Table], names: Sequence[str], sides: Sequence[str]) -> Table:
    """Give a covariate one column if the sides agree on it, and else one for each side."""
    import pandas as pd

    by_name = {}
    for name in names:
        own = [table[name] for table in tables if name in table]
        merged = own[0].astype(object)
        for column in own[1:]:
            merged = merged.where(merged.notna(), column.astype(object))
        if all((merged[x.notna()] == x.dropna().astype(object)).all() for x in own):
            is_factor = isinstance(own[0].dtype, pd.CategoricalDtype)
            by_name[name] = merged.astype("category") if is_factor else merged.infer_objects()
        else:
            by_name |= {f"{name}_{side}": column for side, column in zip(sides, own, strict=True)}
    return pd.DataFrame(by_name, index=tables[0].index)


def _marked_twins(
    names: list[str], on_left: set[str], others_pair: bool, as_is: bool
) -> tuple[list[tuple[str, str]], str]:
    """Pair the names that are in one table only. Return the pairs, and the rule in words."""
    for pattern in readings(names, faint=True):
        if len(pattern.markers) > 2:
            continue
        twins = [(names[a], names[b]) for a, b in pattern.pairs]
        crosses = all(a in on_left and b not in on_left for a, b in twins)
        if crosses and (pattern.known or pattern.numbered or not others_pair):
            return twins, f"by {pattern}"
    left, right = ([x for x in names if (x in on_left) == side] for side in (True, False))
    if others_pair or len(left) != len(right):
        return [], ""
    if looks_paired(left) or looks_paired(right):
        raise InputError(
            "The columns of one table are not the twins of the other's. Name twins alike."
        )
    refuse_unless(
        as_is,
        "The two tables share no names and no pattern, so only position can pair their columns. "
        "Name twins alike, or list them in a file for --pairs.",
    )
    return list(zip(left, right, strict=True)), HALVES
