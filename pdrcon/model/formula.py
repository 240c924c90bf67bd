"""An optimisation problem, its dual and its conditions, written out in plain text or in LaTeX."""

import math
from dataclasses import dataclass
from typing import NamedTuple

PROBLEMS = ("primal", "dual", "conditions")
_LABEL_WIDTH = 12


@dataclass(frozen=True)
class Notation:
    """How the pieces are spelt. ``@`` stands for what goes inside."""

    theta: str
    block: str
    likelihood: str
    student: str
    student_df: str
    dtrace: str
    custom: str
    norm: str
    diagonal: str
    off_diagonal: str
    weighted: str
    zeros: str
    ties: str
    classes: str
    moved: str
    over_links: str
    inside: str
    across: str
    links: str
    independent: str
    scaled: str
    gains: str
    trace: str
    semidefinite: str
    marginal: str
    observed: str
    loadings: str
    reweighted: str
    definite: str
    lasso: str
    fusion: str
    fusion_block: str
    of_link: str
    flows: str
    entropy: str
    of_groups: str
    gradient: str
    group_gradient: str
    at_most: str
    sign: str
    forced: str
    nonnegative: str
    squares: str
    shifted: str

    def term(
        self, strength: float, matrix: str, weights: str | None, over_links: bool = False
    ) -> str:
        """Write one l1 term, or half of its sum over the links."""
        matrix = matrix if weights is None else weights + fill(self.weighted, matrix)
        norm = fill(self.norm, matrix)
        return f"{strength:.7g} {fill(self.over_links, norm) if over_links else norm}"

    def laid_out(self, sections: dict[str, list[str]]) -> str:
        """Put some lines under each other, with a label before the first of each section."""
        rows = [(label * (k == 0), x) for label, own in sections.items() for k, x in enumerate(own)]
        if self is TEXT:
            return "\n".join(label.ljust(_LABEL_WIDTH) + line for label, line in rows)
        lines = (bool(label) * rf"\text{{{label}}}\quad " + f"& {line}" for label, line in rows)
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def fill(template: str, inside: object) -> str:
    """Put something into a piece of notation."""
    return template.replace("@", str(inside))


TEXT = Notation(
    theta="T",
    block="T_@",
    likelihood="-log det @ + tr(S @)",
    student="-log det @ + (df + p) mean log(1 + x' @ x / df) + c(df)",
    student_df="(x is a centred subject; df: @)",
    dtrace="tr(T S T) / 2 - tr(T)",
    custom="loss(T, S)",
    norm="|@|_1",
    diagonal="diag(@)",
    off_diagonal="off(@)",
    weighted=" * (@)",
    zeros="T_ij = 0 (edges: @)",
    ties="T_ij = T_i'j' (twin pairs: @)",
    classes="entries of one class are equal (equations: @)",
    moved="T - P T P'",
    over_links="sum_P @ / 2",
    inside="inside(@)",
    across="across(@)",
    links="(P runs over the links: @)",
    independent="(group k has the weight n_k / mean(n), and no edge across)",
    scaled="(S and T in units in which each pair's mean variance is 1)",
    gains="(S and T in units that are estimated too: one for each variable)",
    trace="tr(L)",
    semidefinite="L positive semidefinite",
    marginal="K",
    observed="K = inv(inv(@) + F F')",
    loadings="(the loadings F are free; factors: @)",
    reweighted="(the lasso and the fusion are reweighted: @)",
    definite="@ positive definite",
    lasso="Y1",
    fusion="Y2",
    fusion_block="Y2_@",
    of_link="Y_P",
    flows="sum_P (Y_P - P' Y_P P) / 2",
    entropy="log det(S + Y) + p",
    of_groups="sum_k w_k (log det(S_k + Y_k / w_k) + q), w_k = n_k / mean(n)",
    gradient="inv(@) - S = Y",
    group_gradient="w_k (inv(@_k) - S_k) = Y_k, w_k = n_k / mean(n)",
    at_most="abs(@) <=",
    sign="sign(@), where that is not 0",
    forced="tr(C X) = 0 for all X with the forced zeros and ties",
    nonnegative="N >= 0, diag(N) = 0",
    squares="|R|_F^2",
    shifted="Y + @ I positive semidefinite",
)
LATEX = Notation(
    theta=r"\Theta",
    block=r"\Theta_{@}",
    likelihood=r"-\log\det@ + \operatorname{tr}(S@)",
    student=(r"-\log\det@ + (\nu + p)\operatorname{mean}\log(1 + x^\top@ x / \nu) + c(\nu)"),
    student_df=r"(x \text{ is a centred subject; } \nu \text{: @})",
    dtrace=r"\operatorname{tr}(\Theta S \Theta) / 2 - \operatorname{tr}(\Theta)",
    custom=r"\ell(\Theta, S)",
    norm=r"\lVert @ \rVert_1",
    diagonal=r"\operatorname{diag}(@)",
    off_diagonal=r"\operatorname{off}(@)",
    weighted=r" \circ (@)",
    zeros=r"\theta_{ij} = 0 \text{ (edges: @)}",
    ties=r"\theta_{ij} = \theta_{i'j'} \text{ (twin pairs: @)}",
    classes=r"\text{entries of one class are equal (equations: @)}",
    moved=r"\Theta - P \Theta P^\top",
    over_links=r"\sum_P @ / 2",
    inside=r"\operatorname{inside}(@)",
    across=r"\operatorname{across}(@)",
    links=r"(P \text{ runs over the links: @})",
    independent=r"(\text{group } k \text{ weighs } n_k / \bar n, \text{ with no edge across})",
    scaled=r"(S \text{ and } \Theta \text{ in units in which each pair's mean variance is 1})",
    gains=r"(S \text{ and } \Theta \text{ in units that are estimated too: one for each variable})",
    trace=r"\operatorname{tr}(L)",
    semidefinite=r"L \succeq 0",
    marginal=r"\Omega",
    observed=r"\Omega = (@^{-1} + F F^\top)^{-1}",
    loadings=r"F \in \mathbb{R}^{p \times @}",
    reweighted=r"(\text{the lasso and the fusion are reweighted: @})",
    definite=r"@ \succ 0",
    lasso=r"Y^{(1)}",
    fusion=r"Y^{(2)}",
    fusion_block=r"Y^{(2)}_{@}",
    of_link=r"Y_P",
    flows=r"\sum_P (Y_P - P^\top Y_P P) / 2",
    entropy=r"\log\det(S + Y) + p",
    of_groups=r"\sum_k w_k (\log\det(S_k + Y_k / w_k) + q), \ w_k = n_k / \bar n",
    gradient=r"@^{-1} - S = Y",
    group_gradient=r"w_k (@_k^{-1} - S_k) = Y_k, \ w_k = n_k / \bar n",
    at_most=r"\lvert @ \rvert \le",
    sign=r"\operatorname{sign}(@) \text{, where that is not 0}",
    forced=r"\operatorname{tr}(C X) = 0 \text{ for all } X \text{ with the forced zeros and ties}",
    nonnegative=r"N \ge 0, \ \operatorname{diag}(N) = 0",
    squares=r"\lVert R \rVert_F^2",
    shifted=r"Y + @ I \succeq 0",
)


class Bound(NamedTuple):
    """One l1 term: its strength, its matrix, its multiplier, and the name of any weights."""

    strength: float
    matrix: str
    multiplier: str
    weights: str = ""


@dataclass(frozen=True)
class Duals:
    """The parts of a convex spec that have multipliers. Those add up to Y."""

    say: Notation
    lasso: list[Bound]
    fusion: list[Bound]
    is_paired: bool
    is_forced: bool
    is_nonpositive: bool
    are_groups: bool
    ridge: float
    latent: float | None

    def problem(self, notes: list[str]) -> str:
        """Write the dual problem."""
        say = self.say
        objective = [say.of_groups if self.are_groups else say.entropy]
        objective += [f"- {say.squares} / {2 * self.ridge:.7g}"] * bool(self.ridge)
        return say.laid_out({"maximise": objective, "subject to": [*self._feasible(), *notes]})

    def conditions(self, precision: str, primal: list[str]) -> str:
        """Write the conditions that hold at the solution, and nowhere else."""
        say = self.say
        precision = precision.strip("()") if say is TEXT else precision
        gradients = [fill(say.group_gradient if self.are_groups else say.gradient, precision)]
        gradients += [f"R = {self.ridge:.7g} {say.theta}"] * bool(self.ridge)
        slackness = [
            f"{x.multiplier} = {x.strength:.7g}{x.weights} {fill(say.sign, x.matrix)}"
            for x in (*self.lasso, *self.fusion)
            if 0 < x.strength < math.inf
        ]
        slackness += [f"N{fill(say.weighted, say.theta)} = 0"] * self.is_nonpositive
        if self.latent:
            slackness.append(f"(Y + {self.latent:.7g} I) L = 0")
        sections = {"gradient": gradients, "primal": primal, "dual": self._feasible()}
        return say.laid_out(sections | {"slackness": slackness})

    def _feasible(self) -> list[str]:
        say = self.say
        LL, RR, LR, RL = (fill(say.fusion_block, x) for x in ("LL", "RR", "LR", "RL"))
        flows = f"{RR} = -{LL}, {RL} = -{LR}" if self.is_paired else f"{say.fusion} = {say.flows}"
        parts = {
            say.lasso: (any(x.strength for x in self.lasso), self._bounds(self.lasso)),
            say.fusion: (any(x.strength for x in self.fusion), [flows, *self._bounds(self.fusion)]),
            "C": (self.is_forced, [say.forced]),
            "N": (self.is_nonpositive, [say.nonnegative]),
            "R": (self.ridge, []),
        }
        present = {name: lines for name, (is_present, lines) in parts.items() if is_present}
        lines = [f"Y = {' + '.join(present) or 0}", *(x for own in present.values() for x in own)]
        return lines + ([fill(say.shifted, f"{self.latent:.7g}")] if self.latent else [])

    def _bounds(self, terms: list[Bound]) -> list[str]:
        """Bound each multiplier. That of a constraint has no bound."""
        return [
            f"{fill(self.say.at_most, x.multiplier)} {x.strength:.7g}{x.weights}"
            if x.strength
            else f"{x.multiplier} = 0"
            for x in terms
            if x.strength < math.inf
        ]
