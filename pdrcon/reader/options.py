"""The reader's options. Each is declared here once, for `read`, `from_samples` and the commands."""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from os import PathLike
from typing import Any, TypeAlias, TypeVar

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError

Names: TypeAlias = str | Iterable[str]
"""One name, or several."""
Rule: TypeAlias = str | Sequence[str] | Sequence[Sequence[str]] | Mapping[str, str] | None
"""None, "halves", "interleaved", a marker for each side, or the names of each set of twins."""
File: TypeAlias = str | PathLike[str]

TRANSFORMS = {
    "log": "logarithms",
    "normal": "normal scores",
    "counts": "logarithms, adjusted for library size",
}
_F = TypeVar("_F", bound=Callable[..., Any])


def _any(default: object, kind: str | tuple[str, ...], text: str) -> Any:
    """Declare an option by its type or choices. The text's first sentence is the flag's help."""
    return field(default=default, metadata={"kind": kind, "text": text, "in_memory": True})


def _file(default: object, kind: str | tuple[str, ...], text: str) -> Any:
    """Declare an option that only `read` takes."""
    return field(default=default, metadata={"kind": kind, "text": text, "in_memory": False})


@dataclass(frozen=True)
class Options:
    """How to read a table, in the order of the stages. None leaves it to the table."""

    sheet: str | None = _file(None, "str", "The sheet of a workbook, or the object in a file.")
    encoding: str | None = _file(None, "str", "The text's encoding, such as cp1250.")
    delimiter: str | None = _file(None, "str", "One character, tab or space.")
    decimal: str | None = _file(None, (".", ","), "The decimal mark.")
    header: bool | None = _file(None, "bool", "Whether a line of names comes first.")
    skip_rows: int = _file(0, "int", "The number of lines to skip at the top.")

    right: File | None = _file(None, "path", "A second file, with the right side.")
    subject: Names | None = _file(None, "list of str", "The column of subjects, or several.")
    group: str | None = _file(None, "str", "The column of sides, in a long table or sample sheet.")
    sides: Sequence[str] | None = _file(
        None,
        "sequence of str",
        'The groups to use, in order. They may be two of each subject\'s "first", "second" and '
        '"last". For two files, they are what to call the sides.',
    )
    variables: str | None = _file(None, ("columns", "rows"), "Where the variables are.")
    n: int | None = _file(None, "int", "The sample size, if the file is a covariance matrix.")
    sample_sheet: File | None = _file(
        None,
        "path",
        "A file of the samples' sides, or of the subjects' covariates. It has a row for each "
        "sample, or for each subject where the data show their own sides.",
    )
    rename: Mapping[str, str] | File | None = _file(
        None, "dict or path", "Old names and new ones, which a file has in two columns."
    )
    pairs: Mapping[str, str] | File | None = _file(
        None, "dict or path", "Left names and their twins. The other columns are paired by name."
    )

    pairing: Rule = _any(
        None,
        "str or sequence",
        "The rule for twins: halves, interleaved, or a marker for each side, such as T,H. It may "
        "also list the names of each set of twins. By default twins are matched by name, and the "
        "side that appears first is the left. An array is taken in halves.",
    )
    n_sides: int = _any(2, "int", "The number of sides, or 1 for none.")
    independent: bool = _any(
        False,
        "bool",
        "Each side has its own subjects. The sides of one row then have nothing to do with each "
        "other, and a long table needs no subject.",
    )
    exclude: Names = _any(
        (),
        "list of str",
        'Columns to leave out: names, patterns or stems. A pattern is written as ``"*_area"``.',
    )
    include: Names = _any((), "list of str", "The only variables to keep, named in the same way.")
    drop_unpaired: bool = _any(False, "bool", "Drop the columns that have no twin or no numbers.")
    keep_unpaired: bool = _any(False, "bool", "Keep the columns that have no twin in the graph.")
    covariates: Names = _any(
        (),
        "list of str",
        'Columns to adjust for. Text and categories are groups, and so is ``"factor(site)"``.',
    )

    na_values: Any = _any((), "list", "Numbers and words, such as -99, that mark a missing value.")
    missing: str = _any(
        "error",
        ("error", "likelihood"),
        "With likelihood, every observed value is used. That assumes that values are missing at "
        "random. `drop_incomplete` then drops only the subjects who lack a covariate.",
    )
    drop_incomplete: bool = _any(False, "bool", "Drop the subjects who have missing values.")
    drop_constant: bool = _any(False, "bool", "Drop constant variables and their twins.")
    drop_repeats: bool = _any(
        False,
        "bool",
        "Keep only the first of repeated rows. Those are rows that agree by more than chance, and "
        "in a long table a subject's rows for one side.",
    )
    transform: str | None = _any(
        None,
        tuple(TRANSFORMS),
        'Take logarithms, normal scores, or logarithms of counts. "log" takes log(1 + x) if any '
        'value is zero. After "normal", spreads cannot be compared. "counts" drops rare genes, and '
        "adjusts for each sample's library size.",
    )
    top: int | None = _any(
        None,
        "int",
        'Keep only this many pairs, those that vary most. They are chosen after "log" or "counts", '
        "and before normal scores.",
    )
    lags: int = _any(
        0,
        "int",
        "For a time series, regress on this many earlier rows. Each variable is regressed on "
        "itself and its twins, and what is left is modelled.",
    )
    ranks: str | None = _any(
        None,
        ("spearman", "kendall"),
        "Use the normal correlation that a rank correlation implies. The units are lost.",
    )
    ddof: int = _any(
        0, "int", "Divide the covariance by n - ddof. The paper defines it with 0, and uses 1."
    )
    as_is: bool = _any(
        False,
        "bool",
        "Take the data as they are: a doubt is a notice, and no refusal. The reader doubts codes "
        "such as -99, and pairing or joining by position. `learn` and the tests also doubt raw "
        "counts, parts of a whole, dependent rows or variables, a batch, and too few subjects.",
    )
    is_file: bool = False
    """In a file, the order of the rows and of the columns is no statement of the user's."""

    def __post_init__(self) -> None:
        own = vars(self)
        for name, choices in _CHOICES.items():
            if own[name] is not None or name == "missing":
                checks.choice(name, own[name], choices)
        for name in ("exclude", "include", "covariates", "na_values"):
            own[name] = as_list(own[name])
        for name, least in (("skip_rows", 0), ("n_sides", 1), ("ddof", 0)):
            own[name] = checks.count(name, own[name], least)
        own["lags"] = checks.integer("lags", self.lags, 0)
        own["top"] = None if self.top is None else checks.integer("top", self.top, 1)
        if self.independent and (self.n_sides == 1 or self.keep_unpaired or self.lags):
            raise InputError(
                "independent (--independent) needs two or more groups with the same variables, and "
                "no time series. Leave out n_sides=1, keep_unpaired and lags."
            )
        if self.ranks is not None and (self.covariates or self.missing == "likelihood"):
            raise InputError(
                'ranks (--ranks) works neither with covariates nor with missing="likelihood". '
                'Use transform="normal" (--transform) instead.'
            )


OF_FILES = [own for own in fields(Options) if own.metadata]
IN_MEMORY = [own for own in OF_FILES if own.metadata["in_memory"]]
_CHOICES = {x.name: x.metadata["kind"] for x in OF_FILES if isinstance(x.metadata["kind"], tuple)}


def as_list(given: Any) -> list[Any]:
    """Take one value, or None, in place of a list."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def among(allowed: Sequence[Field[Any]], given: Mapping[str, Any]) -> Mapping[str, Any]:
    """Refuse the keyword arguments that a function does not take, as Python would."""
    if unknown := given.keys() - {own.name for own in allowed}:
        raise TypeError(f"There is an unexpected keyword argument, {min(unknown)!r}.")
    return given


def taking(options: Sequence[Field[Any]]) -> Callable[[_F], _F]:
    """Spell out a function's ``**options``, in its signature and in its docstring."""

    def spelt_out(function: _F) -> _F:
        signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        *stated, _ = signature.parameters.values()
        more = [own for own in options if own.name not in signature.parameters]
        stated += [inspect.Parameter(x.name, keyword, default=x.default) for x in more]
        vars(function)["__signature__"] = signature.replace(parameters=stated)
        text = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = text.replace("**options", "\n".join(map(_described, options)))
        return function

    return spelt_out


def _described(option: Field[Any]) -> str:
    kind, text = option.metadata["kind"], textwrap.fill(option.metadata["text"], 92)
    if isinstance(kind, tuple):
        kind = "{" + ", ".join(f'"{choice}"' for choice in kind) + "}"
    optional = ", optional" if option.default is None else ""
    return f"{option.name} : {kind}{optional}\n{textwrap.indent(text, '    ')}"


@dataclass(frozen=True)
class Shaped:
    """Tables with a row for each subject: one for each of the `sides`, or else one for all."""

    tables: Sequence[Table]
    options: Options
    """Those that the later stages have still to follow."""
    sides: Sequence[str] | None = None
    has_order: bool = True
    """Whether the sides' order means something, and is not just that of a long table's rows."""
    covariates_of: Callable[[Table], Table] | None = None
    """Looks up, for the rows of a table, the covariates that are in another file."""
