"""DataFrames of runs that can sum themselves up. Importing this module imports pandas."""

from collections import Counter

import numpy as np
import pandas as pd

from pdrcon.base.text import counted

# A program may round its own time to zero.
_LEAST_SECONDS = 1e-6
_MOST_NAMED = 2


class StudyTable(pd.DataFrame):  # type: ignore[misc]
    """The DataFrame that `study` returns, with a row for each run of a method."""

    @property
    def _constructor(self) -> type["StudyTable"]:
        return StudyTable

    def summary(self, *measures: str) -> pd.DataFrame:
        """Return the ``mean`` and standard error ``se`` of some measures, by default of all.

        There is a row for each scenario and method. Runs that ``failed`` are counted and left out.
        """
        table, keys = pd.DataFrame(self), ["scenario", "method"]
        chosen = list(measures or table.drop(columns=[*keys, "replicate"]).select_dtypes("number"))
        groups = table.assign(failed=table.status == "failed").groupby(keys, sort=False)
        summary = groups[chosen].agg(["mean", "sem"]).rename(columns={"sem": "se"}, level=1)
        summary["failed", ""] = groups.failed.sum()
        return summary


class BenchTable(pd.DataFrame):  # type: ignore[misc]
    """The DataFrame that `testing.benchmark` returns, with a row for each run of a solver."""

    @property
    def _constructor(self) -> type["BenchTable"]:
        return BenchTable

    def summary(self) -> pd.DataFrame:
        """Count each solver's problems by their outcome.

        ``failed`` counts the runs that gave no usable answer. ``exact_graph`` counts the solved
        problems with no error in a zero or a tie, and ``median_error`` is over all answers.
        ``median_seconds`` is over the solved problems.
        """
        table = pd.DataFrame(self)
        outcomes = pd.DataFrame(
            {x: table.status == x for x in ("solved", "inaccurate", "declined")}
        )
        outcomes["failed"] = ~outcomes.any(axis=1)
        is_exact = (table.filter(regex="_(zeros|ties)$") == 0).all(axis=1)
        outcomes["exact_graph"] = outcomes.solved & is_exact
        medians = table.error.groupby(table.solver).median()
        seconds = table.seconds.where(outcomes.solved).groupby(table.solver).median()
        counts = outcomes.groupby(table.solver, sort=False).sum()
        return counts.assign(median_error=medians, median_seconds=seconds)

    def failures(self) -> pd.DataFrame:
        """Return the runs that were neither solved nor declined, with their messages."""
        table = pd.DataFrame(self)
        wrong = table[~table.status.isin(["solved", "declined"])]
        return wrong[["problem", "solver", "status", "error", "message"]]

    def explain(self) -> list[str]:
        """Say in sentences what each solver's failures share, and which solver is the fastest."""
        by_solver = pd.DataFrame(self).groupby("solver", sort=False)
        sentences = [_of_solver(str(name), runs) for name, runs in by_solver]
        ratios = self.ratios()
        common = ratios[np.isfinite(ratios).all(axis=1)]
        if common.shape[1] > 1 and len(common):
            means = np.exp(np.log(common).mean()).sort_values()
            others = " and ".join(
                f"{x / means.iloc[0]:.1f} times as fast as {name}" for name, x in means[1:].items()
            )
            sentences.append(
                f"On the {counted(len(common), 'problem')} that all solved, {means.index[0]} is "
                f"{others}, by the geometric mean."
            )
        return sentences

    def ratios(self) -> pd.DataFrame:
        """Return each solver's time on each problem, as a multiple of the best time there.

        A problem that it did not solve has an infinite ratio. These make the performance profiles.
        """
        table = pd.DataFrame(self)
        table["seconds"] = table.seconds.where(table.status == "solved").clip(lower=_LEAST_SECONDS)
        times = table.pivot(index="problem", columns="solver", values="seconds")
        times = times.loc[table.problem.unique(), table.solver.unique()]
        return times.div(times.min(axis=1), axis=0).fillna(np.inf)


def _of_solver(name: str, runs: pd.DataFrame) -> str:
    solved, taken = runs[runs.status == "solved"], runs[runs.status != "declined"]
    wrong = taken[taken.status != "solved"]
    declined = f", and declined {len(runs) - len(taken)}" if len(taken) < len(runs) else ""
    parts = [
        f"{name} solved {len(solved)} of the {counted(len(taken), 'problem')} that it "
        f"took{declined}."
    ]
    if not len(wrong):
        return parts[0]
    of_wrong, of_solved = (
        Counter(x for own in part.traits for x in own.split("; ") if x) for part in (wrong, solved)
    )
    shared = [
        x for x, count in of_wrong.items() if count == len(wrong) and of_solved[x] < len(solved)
    ]
    for trait in sorted(shared, key=of_solved.__getitem__)[:_MOST_NAMED] if len(wrong) > 1 else ():
        parts.append(
            f"Of the {len(wrong)} that it did not solve, all {trait}, as do {of_solved[trait]} of "
            "the others."
        )
    causes = Counter(x for own in wrong.message.fillna("") for x in own.split(", or ") if x)
    for cause, count in causes.most_common(1):
        parts.append(f"The commonest cause, in {count} of {len(wrong)}: {cause.removesuffix('.')}.")
    return " ".join(parts)
