"""The command, which rewrites pdrcon/testing/bench/problems.npz."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpmath import mp
from tqdm import tqdm

import pdrcon
from pdrcon.model.spec import is_paired_spec
from pdrcon.output.format import VERSION, encode
from pdrcon.testing import BenchProblem
from pdrcon.testing.bench.problem import FILE
from references import catalogue, refine

REFINED_UP_TO = 30


def reference(entry: catalogue.Entry) -> tuple[BenchProblem, np.ndarray | None]:
    """Solve a problem. Return it, and what its 30-digit optimum has beyond the nearest doubles."""
    spec, S = entry.spec, entry.data.S
    problem = replace(BenchProblem.solved(entry.name, spec, S, entry.difficulty), spec=spec)
    is_beyond = spec.terms or spec.latent or spec.scale == "pairs" or not is_paired_spec(spec)
    if len(S) > REFINED_UP_TO or is_beyond:
        return problem, None
    T, objective, gap, bound, codes, too_close = refine.refined(spec, S, problem.precision)
    with mp.workdps(refine.WORKING_DIGITS):
        remainder = (T - (nearest := T.astype(float))).astype(float)
    known = nearest, objective, pdrcon.PairedGraph(codes), too_close, gap, bound
    return BenchProblem(entry.name, entry.difficulty, spec, S, *known), remainder


def main() -> None:
    """Make every reference, and store them all."""
    arrays, listed = {}, []
    for entry in tqdm(catalogue.entries(), leave=False, disable=None):
        problem, remainder = reference(entry)
        matrices = {
            "precision": problem.precision,
            "graph": problem.graph.matrix if is_paired_spec(problem.spec) else None,
            "too_close": problem.too_close,
            "remainder": remainder,
        }
        parts = {name: np.triu(x) for name, x in matrices.items() if x is not None}
        arrays |= {f"{entry.name}.{name}": x for name, x in (parts | entry.data._asdict()).items()}
        facts = ("name", "difficulty", "objective", "gap", "error_bound")
        facts += ("spec",) if "graph" in parts else ("spec", "graph")
        listed.append({x: encode(getattr(problem, x), f"{entry.name}.{x}", arrays) for x in facts})
    header = json.dumps({"version": VERSION, "problems": listed})
    np.savez_compressed(Path(str(FILE)), header=np.frombuffer(header.encode(), np.uint8), **arrays)
    print(f"Wrote {len(listed)} problems to {FILE}.")


if __name__ == "__main__":
    main()
