"""Paired data: a covariance matrix, left block first, with its labels."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import wraps
from itertools import chain, repeat
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table, read_only
from pdrcon.base.design import Design
from pdrcon.base.errors import InputError, Remark, collecting_remarks, warn
from pdrcon.base.labels import Numbered, labelled_matrix, side_letters, variable_names
from pdrcon.base.lazy import changed, check_whole, held, is_large, on_demand
from pdrcon.base.origin import Origin, messages
from pdrcon.base.sides import Sides, plain_sides
from pdrcon.base.text import Described
from pdrcon.data import adjustment
from pdrcon.data.adjustment import innovations
from pdrcon.data.covariance import (
    Covariance,
    SampleCovariance,
    covariance,
    first_covariance,
    in_units,
)
from pdrcon.reader import frames, pipeline
from pdrcon.reader.clean.usable import group_of
from pdrcon.reader.names.twins import are_serial
from pdrcon.reader.options import IN_MEMORY, TRANSFORMS, Options, Rule, Shaped, among, taking
from pdrcon.reader.pair.pairing import pair
from pdrcon.reader.shape import long

_OF_SIDES = [own for own in IN_MEMORY if own.name != "pairing"]
_ASYMMETRY = 1e-8
_R = TypeVar("_R")
_P = ParamSpec("_P")


def _keeping_notices(build: Callable[_P, "PairedData"]) -> Callable[_P, "PairedData"]:
    @wraps(build)
    def keeping(*arguments: _P.args, **options: _P.kwargs) -> "PairedData":
        with collecting_remarks() as remarked:
            data = build(*arguments, **options)
        return with_remarks(data, remarked, Origin()) if remarked else data

    return keeping


@on_demand("covariance")
@dataclass(frozen=True, eq=False, repr=False)
class PairedData(Described):
    """Measurements of q variables on each side. Build it with a ``from_`` method or `read`.

    Attributes
    ----------
    covariance : ndarray, p x p
        Side by side: variable i is the twin of i + q, i + 2q and so on, and any that have no twin
        come last. With missing values it is only where EM starts, and its correlations are too
        weak. Independent groups each have their own, with zeros between them. From 2,000
        variables on, that of complete samples is made when it is first read.
    n : int or None
        The number of subjects, less the degrees of freedom of any covariates.
    names : tuple of str
        The variables' names, in the same order.
    samples : ndarray, n x p, or None
        The measurements, in the same order, where they were given. Resampling needs them.
        Missing values are NaN, and so are the other groups' for an independent group's subject.
        With covariates these are the residuals.
    ddof : int
        The covariance was divided by n - ddof.
    ranks : str or None
        The rank correlation that gave the covariance, if any did.
    pairing : str
        How the twins were matched, in words.
    covariates : tuple of str
        The columns that the samples are adjusted for.
    transform : str or None
        What was done to the samples' values.
    lags : int
        The number of earlier rows that each was regressed on. The samples are what was left.
    as_is : bool
        Whether `learn` and the tests take these data despite any doubt.
    origin : Origin
        The file that was read, and the notices that it got.
    """

    covariance: Array
    n: int | None
    names: tuple[str, ...]
    samples: Array | None = None
    ddof: int = 0
    ranks: str | None = None
    pairing: str = "first half with second half"
    _reordered: bool = False
    covariates: tuple[str, ...] = field(default=(), kw_only=True)
    transform: str | None = field(default=None, kw_only=True)
    lags: int = field(default=0, kw_only=True)
    _chosen_from: int = field(default=0, kw_only=True)
    origin: Origin = field(default=Origin(), kw_only=True)
    _design: Design | None = field(default=None, kw_only=True)
    _means: Array | None = field(default=None, kw_only=True)
    _sides: Sides | None = field(default=None, kw_only=True)
    as_is: bool = field(default=False, kw_only=True)
    _doubts: tuple[str, ...] = field(default=(), kw_only=True)

    @classmethod
    @_keeping_notices
    @taking(IN_MEMORY)
    def from_samples(cls, X: ArrayLike, ddof: int = 0, **options: Any) -> "PairedData":
        """Pair the columns of a table that has a row for each subject, and centre them.

        Parameters
        ----------
        X : array_like or DataFrame, n x p
            A DataFrame's ID column is set aside, with a notice.
        **options

        Returns
        -------
        PairedData

        Examples
        --------
        >>> import pandas as pd
        >>> rows = [[1, 2, 4, 3], [3, 1, 1, 5], [2, 4, 2, 2]]
        >>> table = pd.DataFrame(rows, columns=["a_T", "b_H", "a_H", "b_T"])
        >>> data = pdrcon.PairedData.from_samples(table)
        >>> data.names, data.pairing
        (('a_T', 'b_T', 'a_H', 'b_H'), "by the suffixes 'T' and 'H'")
        """
        return built(Shaped([X], Options(ddof=ddof, **among(IN_MEMORY, options))))

    @classmethod
    @_keeping_notices
    def from_groups(
        cls,
        left: ArrayLike,
        right: ArrayLike,
        *more: ArrayLike,
        sides: Sequence[str] = ("L", "R"),
        **options: Any,
    ) -> "PairedData":
        """Join two or more tables, one for each side, as in ``from_groups(a, b, c)``.

        Parameters
        ----------
        left, right : array_like or DataFrame, n x q
            Two DataFrames are aligned on their row and column labels; arrays go by position.
        *more : array_like or DataFrame
            The tables of further sides.
        sides : sequence of str
            The suffixes for variables that have the same name in all tables. For more than two
            they are by default A, B, C and so on.
        **options
            Those of `from_samples`, but for `pairing`.

        Returns
        -------
        PairedData
        """
        import pandas as pd

        given = [left, right, *more]
        if len(given) > 2 and tuple(sides) == side_letters(2):
            sides = side_letters(len(given))
        both, tables = all(map(frames.is_frame, given)), []
        for name, side in zip(chain(("left", "right"), repeat("A side")), given, strict=False):
            if not frames.is_frame(side) and np.ndim(side := checks.real_array(name, side)) != 2:
                raise InputError(f"{name} must be an n x q table, not of shape {np.shape(side)}.")
            tables.append(side if both else pd.DataFrame(side).reset_index(drop=True))
        return built(Shaped(tables, Options(**among(_OF_SIDES, options)), sides))

    @classmethod
    @_keeping_notices
    def from_long(
        cls,
        table: Table,
        subject: str | Sequence[str] | None,
        group: str,
        ddof: int = 0,
        *,
        sides: Sequence[str] | None = None,
        **options: Any,
    ) -> "PairedData":
        """Reshape a table that has a row for each subject and side.

        Parameters
        ----------
        table : DataFrame
            Its other columns are the variables, or else one column of names and one of values.
        subject : str, list of str or None
            The column, or the columns, that identify the subject of a row. With `independent` it
            may be None.
        group : str
            The column that gives the side of a row.
        ddof, **options
            As in `from_groups`.
        sides : sequence of str, optional
            The values of `group` to use, in order. By default all, in order of appearance, but
            three or more go by their names where those give an order, as week4 and week12 do.

        Returns
        -------
        PairedData
        """
        if not frames.is_frame(table):
            raise InputError(f"A long table must be a DataFrame, not a {type(table).__name__}.")
        keys: dict[str, Any] = {"subject": subject, "group": group, "sides": sides, "ddof": ddof}
        return built(long.split(table, Options(**keys, **among(_OF_SIDES, options))))

    @classmethod
    @_keeping_notices
    def from_covariance(
        cls,
        S: ArrayLike,
        n: int | Sequence[int] | None = None,
        *,
        names: Iterable[object] | None = None,
        pairing: Rule = None,
        n_sides: int = 2,
        keep_unpaired: bool = False,
        independent: bool = False,
        as_is: bool = False,
    ) -> "PairedData":
        """Wrap a covariance matrix.

        Parameters
        ----------
        S : array_like or DataFrame, p x p
            It need not be positive semidefinite.
        n : int or list of int, optional
            The number of subjects. Selection and tests need it. Independent groups have one each,
            or else share this number equally.
        names : sequence of str, optional
            By default a DataFrame's columns.
        pairing, n_sides, keep_unpaired, independent, as_is : optional
            As in `from_samples`. What S has between independent groups must be zero.

        Returns
        -------
        PairedData
        """
        hint = "If these are samples, use PairedData.from_samples."
        matrix, labels = labelled_matrix("A covariance", S, f" {hint}")
        given = labels if names is None else variable_names(names, len(matrix))
        options = Options(
            pairing=pairing, n_sides=n_sides, keep_unpaired=keep_unpaired, independent=independent
        )
        own = None if isinstance(given, Numbered) else given
        twins = pair(own, len(matrix), options)
        if pairing is None and own and not are_serial(own) and (guess := twins.guess()):
            warn(f"The matrix is taken in halves. {guess}")
        if reordered := twins.order != tuple(range(len(matrix))):
            matrix = matrix[np.ix_(twins.order, twins.order)]
        _check_variances(matrix, twins.names)
        matrix = read_only(
            checks.symmetrised("The covariance", matrix, twins.names, _ASYMMETRY, hint)
        )
        total, sides = _sample_sizes(matrix, n, replace(twins.sides, independent=independent))
        return cls(
            matrix,
            total,
            twins.names,
            pairing=twins.words,
            _reordered=reordered,
            _sides=sides,
            as_is=as_is,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {own.name: held(self, own.name) for own in fields(self)}

    @property
    def p(self) -> int:
        """The number of variables, all sides together."""
        return len(self.names)

    @property
    def n_sides(self) -> int:
        """The number of sides."""
        return data_sides(self).count

    def _facts(self) -> dict[str, Any]:
        subjects = self.n if self.samples is None else len(self.samples)
        sides = data_sides(self)
        twins = " with ".join(self.names[block.start] for block in sides.blocks)
        facts = {
            "Subjects": subjects or "unknown",
            "Variables": self.p,
            "Pairing": f"{self.pairing}: {twins}" if sides.count > 1 else self.pairing,
        }
        if sides.independent:
            facts["Groups"] = (
                f"independent, of {' and '.join(map(str, sides.sizes)) or 'equally many'} subjects"
            )
        if sides.unpaired:
            facts["Unpaired"] = checks.listing(self.names[-sides.unpaired :])
        if self._chosen_from > sides.n_stems:
            facts["Chosen"] = f"the {sides.n_stems:,} of {self._chosen_from:,} pairs that vary most"
        if self.transform:
            facts["Transform"] = TRANSFORMS[self.transform]
        if self.lags:
            facts["Lags"] = self.lags
        if self.covariates:
            facts["Covariates"] = f"{', '.join(self.covariates)}, which leave n = {self.n}"
        if self.samples is not None and has_missing(self):
            absent = absent_values(self)
            facts["Missing"] = f"{absent.sum()} values of {absent.any(axis=1).sum()} subjects"
        return facts


def once_per_data(derive: Callable[[PairedData], _R]) -> Callable[[PairedData], _R]:
    """Keep what a function derives from some data with those data, which never change."""

    @wraps(derive)
    def cached(data: PairedData) -> _R:
        if (key := f"_{derive.__name__}") not in vars(data):
            vars(data)[key] = derive(data)
        return cast(_R, vars(data)[key])

    return cached


def with_remarks(data: PairedData, remarked: Sequence[Remark], origin: Origin) -> PairedData:
    """Let data remember what was said while they were read."""
    doubts = messages(remark for remark in remarked if remark.is_doubt)
    return changed(data, origin=replace(origin, notices=messages(remarked)), _doubts=doubts)


def doubts_of(data: PairedData) -> tuple[str, ...]:
    """Return what was seen in the table that `learn` and the tests refuse."""
    return data._doubts


def built(shaped: Shaped) -> PairedData:
    """Pair and clean some tables, adjust them, and work out their covariance."""
    prepared, options = pipeline.prepared(shaped), shaped.options
    names, order = prepared.pairing.names, prepared.pairing.order
    labels = PairedData(
        np.empty((0, 0)),
        None,
        names,
        ddof=options.ddof,
        ranks=options.ranks,
        pairing=prepared.pairing.words,
        _reordered=list(order) != sorted(order),
        covariates=prepared.covariates,
        transform=options.transform,
        lags=options.lags,
        as_is=options.as_is,
        _sides=(sides := prepared.pairing.sides),
        _chosen_from=prepared.all_pairs if options.top and options.top < prepared.all_pairs else 0,
    )
    X, design = prepared.values, prepared.design
    if design is not None:
        labels = changed(labels, _means=read_only(_adjusted_means(X, design)))
    if options.lags:
        if design is not None:
            adjustment.check_unexplained(
                X := adjustment.residuals(X, design), names, sides, "covariates"
            )
        adjustment.check_unexplained(X := innovations(X, sides, options.lags), names, sides, "lags")
        design = None if design is None else design[options.lags :]
    data = _with_samples(labels, X, design)
    if prepared.design is not None and data.samples is not None:
        adjustment.check_unexplained(data.samples, names, sides, "covariates")
    _check_variances(covariance_of(data), names)
    return data


def _adjusted_means(X: Array, design: Design) -> Array:
    """Return the means at the subjects' mean covariates, whoever lacks a value."""
    return np.asarray(design.means(design.regress_observed(X)).mean(axis=0))


def _with_samples(data: PairedData, X: Array, design: Design | None) -> PairedData:
    """Adjust these samples, and work out their covariance."""
    if design is not None:
        X = adjustment.residuals(X, design)
    data = changed(data, samples=read_only(X), _design=design)
    is_kept = is_large(data.p) and not (
        data.ranks or has_missing(data) or data_sides(data).independent
    )
    if not is_kept:
        check_whole("The covariance", data.p, "Keep fewer pairs with top= (--top).")
    covariances, n, sizes = [], 0, list[int]()
    for who, block in subject_groups(data):
        rows, own = X[who, block], design_of(data)[who]
        rank = 0 if design is None else own.rank - 1
        if len(rows) - rank < max(2, data.ddof + 1):
            used = f", of which the covariates use up {rank}" if rank > 0 else ""
            where = " in each group" if data_sides(data).independent else ""
            raise InputError(
                f"There must be at least 2 subjects{where}, and more than ddof={data.ddof}, but "
                f"there are {len(rows)}{used}."
            )
        if is_kept:
            kept = SampleCovariance(read_only(X), data.ddof + rank)
            return changed(data, n=len(X) - rank, covariance=kept)
        if has_missing(data):
            covariances.append(first_covariance(rows, own, len(rows) - rank - data.ddof))
        else:
            covariances.append(covariance(rows, data.ddof + rank, data.ranks))
        n, sizes = n + len(rows) - rank, [*sizes, len(rows)]
    if not (sides := data_sides(data)).independent:
        return changed(data, n=n, covariance=read_only(covariances[0]))
    sides = replace(sides, sizes=tuple(sizes))
    return changed(data, n=n, covariance=read_only(block_diag(*covariances)), _sides=sides)


def on_subjects(data: PairedData, rows: Array) -> PairedData:
    """Return the data of some subjects, adjusted for the covariates among those alone."""
    assert data.samples is not None
    design = None if data._design is None else data._design[rows]
    return _with_samples(data, data.samples[rows], design)


def with_samples(data: PairedData, X: Array) -> PairedData:
    """Return the same variables and covariates, with other values."""
    return _with_samples(data, X, data._design)


def with_rows(data: PairedData, X: Array) -> PairedData:
    """Return the same variables, measured on other subjects who have no covariates."""
    return _with_samples(changed(data, covariates=()), X, None)


def with_variables(data: PairedData, names: tuple[str, ...], sides: Sides) -> PairedData:
    """Return some of the variables, by name, in a layout that has the data's own groups."""
    position = {name: k for k, name in enumerate(data.names)}
    order, own = np.array([position[name] for name in names]), data_sides(data)
    # Each new side must be one of the old ones, whole.
    origins = own.side[order[: sides.count * sides.width]].reshape(sides.count, -1)
    if own.independent and (origins != origins[:, :1]).any():
        raise InputError("The new data put the variables into other groups. Read them alike.")
    sizes = tuple(own.sizes[k] for k in origins[:, 0]) if own.sizes else ()
    sides = replace(sides, independent=own.independent, sizes=sizes)
    chosen = changed(data, names=names, _sides=sides, _means=None)
    if data.samples is None:
        return changed(chosen, covariance=read_only(data.covariance[np.ix_(order, order)]))
    return with_samples(chosen, np.ascontiguousarray(data.samples[:, order]))


def with_covariance(data: PairedData, S: Array) -> PairedData:
    """Return the same variables and sample size, with another covariance and no samples."""
    return PairedData(S, data.n, data.names, _sides=data._sides)


def covariance_of(data: PairedData) -> Covariance:
    """Return the covariance as the data hold it, which may be as their samples."""
    return cast(Covariance, held(data, "covariance"))


def variances_of(data: PairedData) -> Array:
    """Return the diagonal of the covariance."""
    return covariance_of(data).diagonal()


def data_sides(data: PairedData) -> Sides:
    """Return the layout of the variables."""
    return data._sides or plain_sides(data.p)


def side_of_subjects(data: PairedData) -> Array:
    """Return each subject's independent group, or else 0 for all."""
    assert data.samples is not None
    sides = data_sides(data)
    return group_of(data.samples, sides) if sides.independent else np.zeros(len(data.samples), int)


def subject_groups(data: PairedData) -> list[tuple[Array | slice, slice]]:
    """List the rows and the columns of each independent group, or else those of all subjects."""
    if not (sides := data_sides(data)).independent:
        return [(slice(None), slice(None))]
    groups = side_of_subjects(data)
    return [(np.flatnonzero(groups == k), block) for k, block in enumerate(sides.blocks)]


@once_per_data
def groups_apart(data: PairedData) -> list[PairedData]:
    """Return each independent group as data of its own, which have no sides."""
    sides, groups = data_sides(data), []
    for k, block in enumerate(sides.blocks):
        n = sides.sizes[k] if sides.sizes else data.n and data.n // sides.count
        own = changed(data, names=data.names[block], _sides=Sides(1, sides.width), _means=None)
        if data.samples is None:
            groups.append(changed(own, covariance=data.covariance[block, block], n=n))
            continue
        who = subject_groups(data)[k][0]
        groups.append(
            _with_samples(own, data.samples[who, block], data._design and data._design[who])
        )
    return groups


def side_size(data: PairedData, purpose: str) -> float:
    """Return the mean number of subjects on a side, which turns a loss into a deviance."""
    sides, n = data_sides(data), sample_size(data.n, purpose)
    return n / sides.count if sides.independent else n


def absent_values(data: PairedData) -> Array:
    """Mark the missing values. A subject of one group does not lack those of the others."""
    assert data.samples is not None
    absent, sides = np.isnan(data.samples), data_sides(data)
    return absent & (side_of_subjects(data)[:, None] == sides.side) if sides.independent else absent


def divided(data: PairedData, spreads: Array) -> PairedData:
    """Return the data with each variable in another unit."""
    X = None if data.samples is None else read_only(data.samples / spreads)
    return changed(data, samples=X, covariance=in_units(covariance_of(data), spreads))


def means_of(data: PairedData) -> Array:
    """Return the means that the variables had before any adjustment, or NaN if they are lost."""
    if data.samples is None or data.lags or (data.covariates and data._means is None):
        return np.full(data.p, np.nan)
    return np.nanmean(data.samples, axis=0) if data._means is None else data._means


def design_of(data: PairedData) -> Design:
    """Return the covariates of the subjects, or else their intercept."""
    assert data.samples is not None
    return data._design or Design.intercept(len(data.samples))


@once_per_data
def has_missing(data: PairedData) -> bool:
    """Say whether any value is missing."""
    return data.samples is not None and bool(
        np.isnan(data.samples.min()) and absent_values(data).any()
    )


def complete_rows(data: PairedData) -> Array:
    """Return the samples of the subjects who lack no value."""
    assert data.samples is not None
    return np.asarray(data.samples[~np.isnan(data.samples).any(axis=1)])


def refuse_missing(data: PairedData, purpose: str, other: str = "") -> None:
    """Refuse missing values, for a method that has no right answer with them."""
    if has_missing(data):
        raise InputError(
            f'{purpose} cannot take the missing values that missing="likelihood" leaves. Use '
            f"{other}drop_incomplete=True (--drop-incomplete) in its place."
        )


def as_data(data: PairedData | ArrayLike, sides: Sides | None = None) -> PairedData:
    """Accept a bare covariance matrix in place of `PairedData`, in a layout if one is known."""
    if isinstance(data, PairedData):
        return data
    if sides is None or np.shape(data) != (sides.p, sides.p):
        return PairedData.from_covariance(data)
    plain = PairedData.from_covariance(data, n_sides=1)
    return changed(plain, _sides=sides, pairing=f"as in the spec: {sides}")


def _sample_sizes(S: Array, n: Any, sides: Sides) -> tuple[int | None, Sides]:
    """Check the sample size of a covariance, or those of its independent groups."""
    every = np.arange(len(S))
    if sides.independent and S[sides.are_across(every[:, None], every)].any():
        raise InputError(
            "Independent groups have no covariances with each other, but this matrix has some. "
            "Set them to zero, or leave out independent (--independent)."
        )
    if not np.ndim(n):
        return None if n is None else checks.count("n", n, 1), sides
    if not sides.independent or len(n) != sides.count:
        raise InputError(
            f"n must be one number, or one for each independent group, but it is {n!r}."
        )
    sizes = tuple(checks.count("n", own, 1) for own in n)
    return sum(sizes), replace(sides, sizes=sizes)


def pairs_before_top(data: PairedData) -> int:
    """Count the pairs among which `top` chose, or else those that there are."""
    return max(data._chosen_from, data_sides(data).n_stems)


def was_reordered(data: PairedData) -> bool:
    """Say whether pairing changed the order of the columns."""
    return data._reordered


def sample_size(n: int | None, purpose: str) -> int:
    """Return n, or explain why it is needed."""
    if n is None:
        raise InputError(
            f"{purpose} needs the sample size n. Give it with "
            "PairedData.from_covariance(S, n=...), or start from the samples."
        )
    return n


def _check_variances(matrix: Covariance, names: tuple[str, ...]) -> None:
    if isinstance(matrix, SampleCovariance):
        if not (is_finite := np.isfinite(matrix.diagonal())).all():
            i = int(is_finite.argmin())
            _check_variances(np.diag(matrix.diagonal()[[i]]), (names[i],))
    elif not np.isfinite(matrix).all():
        wrong = ~np.isfinite(matrix)
        i = int(wrong.sum(axis=1).argmax())
        j = i if wrong[i, i] else int(wrong[i].argmax())
        raise InputError(
            f"The covariance of {names[i]!r} and {names[j]!r} is {matrix[i, j]}. "
            "Remove missing and infinite values before computing it."
        )
    if (variances := matrix.diagonal()).min() <= 0:
        i = int(variances.argmin())
        raise InputError(
            f"The variance of {names[i]!r} is {variances[i]:g}, but must be positive. Remove a "
            "constant variable and its twin; if this matrix holds samples, use from_samples."
        )
