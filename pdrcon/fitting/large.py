"""A large problem: each independent part by the method that suits it, and the answer as a list."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.lazy import Listed, changed, is_large, keys_of, listed
from pdrcon.base.parallel import run_jobs
from pdrcon.base.resources import check_memory, fits_in_memory
from pdrcon.base.sides import SYMMETRIES, Sides, plain_sides
from pdrcon.data.covariance import Covariance, block_of, in_units, of_variables
from pdrcon.data.paired import PairedData, covariance_of, data_sides
from pdrcon.fitting.convex import Binding, convex_fit, status_of
from pdrcon.fitting.fit import Fit, InverseOf, Sample, sparse_of
from pdrcon.fitting.notices import explaining_divergence
from pdrcon.model.certificate import Certificate, of_parts
from pdrcon.model.entries import Entries
from pdrcon.model.graph import PairedGraph, edge_list, entries_of, graph_of
from pdrcon.model.linalg import joined_labels
from pdrcon.model.penalty import lower_on
from pdrcon.model.spec import PDRCONSpec, on_sides, spec_sides, spec_symmetry
from pdrcon.model.weights import pair_scales
from pdrcon.solvers import driver, registry
from pdrcon.solvers.registry import BACKENDS
from pdrcon.solvers.screening import batch_numbers
from pdrcon.solvers.sparse import method, tiles
from pdrcon.solvers.sparse.method import SparseTask, closed, fuses
from pdrcon.solvers.task import Settings, Solution, Step

# Screening keeps what is over this share of lambda1, or else about so many entries of a row.
_LEAST_CUT, _MOST_NEAR = 0.7, 20
_BYTES_PER_ENTRY, _CORES_HELD = 120, 4
# A lambda1 that is sure to fit leaves about so many entries of a row.
_SAFE_DEGREE = 1.0
# After so many steps on a sparse factor, a dense method takes over if there is room for it.
_PATIENCE = 30

# Small components are solved in batches of about this size, to share the cost of a call.
_BATCH = 128


@dataclass(frozen=True)
class Part:
    """Some variables that have no edge to the others, and their own problem."""

    variables: Array
    names: tuple[str, ...]
    task: SparseTask


def large_fit(problem: Binding, spec: PDRCONSpec, settings: Settings) -> Fit:
    """Solve a problem for which `choice.takes_sparse_path` holds."""
    data, S, units = problem.data, covariance_of(problem.data), np.ones(problem.data.p)
    if spec.scale == "pairs":
        S = in_units(S, units := pair_scales(S, data_sides(data).stem))
    near, cut, remedy = _screened(spec, S, settings)
    parts = list(split(spec.replace(scale="none"), S, data.names, near, cut))
    jobs = [(part, _is_for_sparse(part, remedy)) for part in parts]
    job = partial(_solved, data.n, data.p, settings)
    # A large part keeps the threads of BLAS, however many workers the small ones have.
    small = sum(not is_large(len(part.variables)) for part in parts)
    jobs.sort(key=lambda own: is_large(len(own[0].variables)))
    label = "components" if settings.progress else None
    answers = [*run_jobs(job, jobs[:small], None if settings.verbose else settings.n_jobs, label)]
    answers += map(job, jobs[small:])
    return _assembled(
        spec, data, [part.variables for part, _ in jobs], answers, units, settings.tol
    )


def _screened(spec: PDRCONSpec, S: Covariance, settings: Settings) -> tuple[Listed, float, str]:
    """Return the entries of S that matter, their cut, and the remedy for a lack of memory."""
    if spec.graph is not None:
        rows, columns = edge_list(spec.graph)
        return Listed.of(len(S), rows, columns, S[rows, columns]), 0.0, "Give a sparser graph."
    profile = tiles.Profile(S)
    remedy = f"Raise lambda1: about {profile.size(_SAFE_DEGREE):.2g} would fit."
    cut = float(np.clip(profile.size(_MOST_NEAR), _LEAST_CUT * spec.lambda1, spec.lambda1))
    needed = _BYTES_PER_ENTRY * profile.degree(cut) * len(S) / 2
    check_memory(f"Listing the entries at lambda1 = {spec.lambda1:g}", needed, remedy)
    return tiles.large_entries(S, cut, settings.n_jobs, settings.progress), cut, remedy


def _dense_bytes(part: Part) -> float:
    return 8.0 * len(part.variables) ** 2 * BACKENDS["auto"].arrays(len(part.variables))


def _is_for_sparse(part: Part, remedy: str) -> bool:
    """Choose the method for a part, and refuse it if neither has room."""
    if registry.suits_sparse_factor(part.task):
        needed = 8.0 * _CORES_HELD * part.task.pattern.core**2
    elif fits_in_memory(needed := _dense_bytes(part)):
        return False
    else:
        needed = min(needed, 8.0 * _CORES_HELD * part.task.pattern.core**2)
    check_memory(f"A connected part of {len(part.variables):,} variables", needed, remedy)
    return True


def _solved(n: int | None, p: int, settings: Settings, job: tuple[Part, bool]) -> Fit:
    part, is_for_sparse = job
    # The parts' errors add up in squares.
    settings = replace(settings, tol=settings.tol * math.sqrt(len(part.variables) / p))
    if not is_for_sparse:
        return _by_dense(part, n, settings)
    if settings.patience is None or not fits_in_memory(_dense_bytes(part)):
        return _by_sparse(part, settings)
    answer = _by_sparse(part, replace(settings, max_iter=_PATIENCE))
    return answer if answer.certificate.optimal else _by_dense(part, n, settings)


def _by_dense(part: Part, n: int | None, settings: Settings) -> Fit:
    spec, size = part.task.spec, len(part.variables)
    S = block_of(part.task.S, np.arange(size))
    data = PairedData(S, n, part.names, _sides=spec_sides(spec, size))
    with explaining_divergence(spec, data):
        fit = convex_fit(Binding(spec, data), spec, settings, None, S)
    return _listed_fit(
        spec, listed(fit.precision), fit.graph, fit.certificate, fit.history, fit.loss, fit.status
    )


def _by_sparse(part: Part, settings: Settings) -> Fit:
    history, spec = list[Step](), part.task.spec
    record = driver.recorder(history, settings.verbose)
    for k, (last, certificate) in enumerate(method.iterate(part.task, settings.tol / 2)):
        record(0, k, Solution(last.t, "newton", certificate.kkt_residual, last.length))
        if k == settings.max_iter:
            break
    own, is_present, p = last.problem, last.t != 0, len(part.variables)
    rows, columns = own.rows[is_present], own.columns[is_present]
    entries = Entries.of(rows, columns, own.penalty.classes(last.t)[is_present])
    graph = graph_of(entries, part.names, spec_sides(spec, p))
    T, status = (
        Listed(p, rows * p + columns, last.t[is_present]),
        status_of(certificate, k == settings.max_iter),
    )
    return _listed_fit(spec, T, graph, certificate, tuple(history), last.loss, status)


def _listed_fit(
    spec: PDRCONSpec,
    T: Listed,
    graph: PairedGraph,
    certificate: Certificate,
    history: tuple[Step, ...],
    loss: float,
    status: str,
) -> Fit:
    unmade: tuple[Any, Any] = T, InverseOf(T)
    return Fit(spec, *unmade, graph, certificate, status, history[-1].method, history, None, loss)


def _assembled(
    spec: PDRCONSpec,
    data: PairedData,
    variables: list[Array],
    answers: list[Fit],
    units: Array,
    tol: float,
) -> Fit:
    parts = list(zip(variables, answers, strict=True))
    lists, entries = [listed(sparse_of(x)) for x in answers], [entries_of(x.graph) for x in answers]
    rows, columns = np.hstack(
        [own[np.array(x.ends)] for own, x in zip(variables, lists, strict=True)]
    )
    values = np.concatenate([x.values for x in lists]) / (units[rows] * units[columns])
    T = Listed.of(data.p, rows, columns, values)
    rows, columns = np.hstack(
        [own[np.array(x[:2])] for own, x in zip(variables, entries, strict=True)]
    )
    labels = np.concatenate([x.labels * len(answers) + k for k, x in enumerate(entries)])
    graph = graph_of(Entries.of(rows, columns, labels), data.names, data_sides(data))
    certificate = of_parts([(own, x.certificate) for own, x in parts], tol, data.names, units)
    history = tuple(step._replace(part=k) for k, x in enumerate(answers) for step in x.history)
    status = status_of(certificate, any(x.status == "iteration_limit" for x in answers))
    loss = sum(x.loss for x in answers) + 2 * float(np.log(units).sum())
    fit = _listed_fit(spec, T, graph, certificate, history, loss, status)
    return changed(fit, n=data.n, _sample=Sample(covariance_of(data)))


def split(
    spec: PDRCONSpec, S: Covariance, names: tuple[str, ...], near: Listed, cut: float
) -> Iterator[Part]:
    """Yield the parts. `near` has the entries of S that are over the cut, or those of the graph."""
    p, sides = len(S), spec_sides(spec, len(S))
    if spec.graph is None and not fuses(spec):
        sides = Sides(1, p)  # Twins can then be in different parts.
    rows, columns = np.divmod(_joining(spec, S, near, sides), p)
    labels = joined_labels(sides.stem[rows], sides.stem[columns], sides.n_stems)
    has_edges = np.bincount(labels, np.bincount(sides.stem[rows], minlength=sides.n_stems)) > 0
    numbers = batch_numbers(np.bincount(labels) * sides.count * has_edges, _BATCH)[labels][
        sides.stem
    ]
    near_rows, near_columns = near.ends
    own = np.where(numbers[near_rows] == numbers[near_columns], numbers[near_rows], -1)
    order = np.argsort(own, kind="stable")
    limits = np.searchsorted(own[order], np.arange(numbers.max() + 2))
    for number in np.unique(numbers):
        variables, chosen = (
            np.flatnonzero(numbers == number),
            order[limits[number] : limits[number + 1]],
        )
        i, j = np.searchsorted(variables, [near_rows[chosen], near_columns[chosen]])
        inside = Listed(len(variables), keys_of(i, j, len(variables)), near.values[chosen])
        layout = sides.only(numbers == number) if sides.count > 1 else Sides(1, len(variables))
        own_names = tuple(names[k] for k in variables.tolist())
        own_spec = _restricted(spec, variables, own_names, layout)
        task = _task(own_spec, of_variables(S, variables), inside if number else None, cut)
        yield Part(variables, own_names, task)


def _joining(spec: PDRCONSpec, S: Covariance, near: Listed, sides: Sides) -> Array:
    """Return some entries that join the stems as the solution's edges and ties do.

    An orbit is zero between two components exactly when the proximal map of S is.
    """
    if spec.graph is not None:
        rows, _, starts = entries = entries_of(spec.graph)
        leads = rows[starts][entries.labels]
        ties = keys_of(rows, leads, len(S))[sides.stem[rows] != sides.stem[leads]]
        return np.append(near.keys, ties)
    excess = np.abs(near.values) - spec.lambda1
    if not fuses(spec):
        return np.asarray(near.keys[excess > 0])
    most_fusion = max(map(spec.fusion, SYMMETRIES[1:])) * len(
        spec_symmetry(spec, len(S)).permutations
    )
    first, second = sides.stem[np.array(near.ends)]
    is_sure = excess > most_fusion
    labels = joined_labels(first[is_sure], second[is_sure], sides.n_stems)
    is_open = (excess > 0) & ((labels[first] != labels[second]) | (first == second))
    doubtful = closed(spec, len(S), near.keys[is_open])
    kept = lower_on(spec, len(S), doubtful).prox(S[np.divmod(doubtful, len(S))]) != 0
    return np.append(near.keys[is_sure], doubtful[kept])


def _restricted(
    spec: PDRCONSpec, variables: Array, names: tuple[str, ...], sides: Sides
) -> PDRCONSpec:
    if spec.graph is not None:
        rows, columns, _ = entries = entries_of(spec.graph)
        own = np.isin(rows, variables)
        i, j = np.searchsorted(variables, [rows[own], columns[own]])
        spec = spec.replace(graph=graph_of(Entries.of(i, j, entries.labels[own]), names, sides))
    elif not fuses(spec):
        spec = PDRCONSpec(spec.lambda1, penalize_diagonal=spec.penalize_diagonal)
        sides = plain_sides(sides.p)
    return on_sides(spec, sides)


def _task(spec: PDRCONSpec, S: Covariance, near: Listed | None, cut: float) -> SparseTask:
    vertices = np.arange(len(S)) * (len(S) + 1)
    if near is None:
        return SparseTask(spec, S, vertices)
    if spec.graph is not None:
        return SparseTask(spec, S, np.union1d(vertices, near.keys))
    keys = np.append(vertices, near.keys[np.abs(near.values) > spec.lambda1])
    return SparseTask(spec, S, keys, near, cut)
