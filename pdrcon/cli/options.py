"""The options that several commands share, in groups named after the arguments that they fill."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import Field
from itertools import chain
from pathlib import Path
from typing import Any

import click
import numpy as np
from click.core import ParameterSource

import pdrcon
from pdrcon.base.sides import SYMMETRIES
from pdrcon.base.text import facts_of, listed, printable
from pdrcon.data.read import read_matrix
from pdrcon.model.graph import TIED, provenance_of, with_provenance
from pdrcon.model.loss import DTrace, Gaussian, Loss, StudentT
from pdrcon.model.spec import MODES, TIES
from pdrcon.model.terms import BUILT_IN
from pdrcon.model.terms.term import Term
from pdrcon.model.weights import REWEIGHTS, SCALES
from pdrcon.reader.options import OF_FILES
from pdrcon.solvers.registry import BACKENDS
from pdrcon.tuning.select import fit_of

_TERMS = "NonPositive, Ridge=WEIGHT or TwinGroup=WEIGHT"
_LOSSES = "Gaussian, DTrace, StudentT or StudentT=DF"
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


class Command(click.Command):
    """A command whose help lists its options by their job, and last those that read its file."""

    def __init__(
        self, *given: Any, sections: Mapping[str, Sequence[click.Parameter]], **more: Any
    ) -> None:
        super().__init__(*given, **more)
        self.params = list(dict.fromkeys(chain(self.params, *sections.values())))
        self.sections = {**sections, **_READING}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write each option in the first section that has it."""
        left = self.get_params(ctx)
        for title, own in [*self.sections.items(), ("Help", left)]:
            records = [x.get_help_record(ctx) for x in own if x in left]
            left = [x for x in left if x not in own]
            if any(records):
                with formatter.section(title):
                    formatter.write_dl(list(filter(None, records)))


def command(
    sections: Mapping[str, Sequence[click.Parameter]],
    reads: Sequence[click.Parameter] | None = None,
) -> Callable[[Callable[..., None]], click.Command]:
    """Declare a command that reads a table, unless it `reads` something else."""
    return click.command(
        cls=Command, params=list(DATA if reads is None else reads), sections=sections
    )


def reading(*names: str) -> list[click.Parameter]:
    """Return some of the reader's options, to be listed among the first."""
    return [parameter for parameter in DATA if parameter.name in names]


def facts_in_words(data: pdrcon.PairedData) -> str:
    """Say in one line what has been read."""
    sentences = (
        f"Paired {fact}." if name == "Pairing" else f"{name}: {fact}."
        for name, fact in facts_of(data).items()
    )
    return printable(" ".join(sentences))


def option(flags: str, help: str, **settings: Any) -> click.Option:
    """Declare an option, showing its default."""
    return click.Option(flags.split(), help=help, show_default=True, **settings)


def mode(text: str) -> str | float:
    """Read "free", "fused", "equal" or a number."""
    try:
        return text if text in MODES else float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not free, fused, equal or a number.") from None


def number_or_auto(text: str) -> str | float:
    """Read a number, or the word auto."""
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a number nor auto.") from None


def numbers(text: str) -> list[float]:
    """Read numbers separated by commas."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is not a list of numbers such as 0.5,0.2,0.1."
        ) from None


def named_numbers(text: str) -> tuple[str, list[float]]:
    """Read a name and its values, such as latent=0.2,0.5."""
    name, equals, values = text.partition("=")
    if not equals:
        raise click.BadParameter(f"{text!r} is not a name and its values, such as latent=0.2,0.5.")
    return name.strip(), numbers(values)


def pairing(text: str) -> str | list[str]:
    """Read the name of a rule, or two markers separated by a comma."""
    return listed(text) if "," in text else text


def links(text: str) -> str | list[list[float]]:
    """Read a kind of links, or permutations with semicolons between them."""
    return text if text.isalpha() else [numbers(part) for part in text.split(";")]


def loss(text: str) -> Loss:
    """Read the name of a loss, and any degrees of freedom."""
    chosen: Loss = _built(
        text, {"Gaussian": Gaussian, "DTrace": DTrace, "StudentT": StudentT, "t": StudentT}, _LOSSES
    )
    return chosen


def terms(text: str) -> list[Term]:
    """Read terms separated by commas, such as NonPositive,Ridge=0.1."""
    return [_built(part, BUILT_IN, _TERMS) for part in text.split(",")]


def _built(text: str, kinds: Mapping[str, Any], expected: str) -> Any:
    """Build one of the `kinds` from its name, in any case, and the numbers after it."""
    by_name = {name.casefold(): kind for name, kind in kinds.items()}
    name, *arguments = re.split(r"\s*[=:(]\s*", text.strip().removesuffix("()").rstrip(")"))
    try:
        return by_name[re.sub("[-_]", "", name).casefold()](*map(float, arguments))
    except pdrcon.InputError as error:
        raise click.BadParameter(str(error)) from None
    except (KeyError, TypeError, ValueError):
        raise click.BadParameter(f"{text!r} is not {expected}.") from None


def _of_the_reader(declared: Field[Any]) -> click.Option:
    """Make the flag for one of the reader's options."""
    name, kind = declared.name.replace("_", "-"), declared.metadata["kind"]
    flags = {"n": "--n -n", "header": "--header/--no-header"}.get(name, f"--{name}")
    settings = {"type": click.Choice(kind)} if isinstance(kind, tuple) else _BY_KIND[kind]
    first_sentence = re.split(r"(?<=\.) ", declared.metadata["text"])[0]
    return option(flags, first_sentence, default=declared.default, **settings)


_BY_KIND: dict[str, dict[str, Any]] = {
    "str": {"type": str},
    "int": {"type": int},
    "bool": {"is_flag": True},
    "path": {"type": FILE},
    "dict or path": {"type": FILE},
    "list": {"multiple": True},
    "list of str": {"multiple": True},
    "sequence of str": {"type": pairing, "metavar": "NAMES"},
    "str or sequence": {"type": pairing, "metavar": "RULE"},
}
DATA = [click.Argument(["path"], metavar="FILE", type=FILE), *map(_of_the_reader, OF_FILES)]
# The first option of each of the reader's stages.
_STAGES = {"sheet": "format", "right": "shape", "pairing": "variables", "na_values": "values"}
_READING: dict[str, list[click.Parameter]] = {}
for _parameter in DATA[1:]:
    if _parameter.name in _STAGES:
        _section = _READING[f"The file's {_STAGES[_parameter.name]}"] = []
    _section.append(_parameter)
LAMBDAS = [
    option("--lambda1", "The lasso penalty.", default=0.0),
    option("--lambda2", "The fusion penalty.", default=0.0),
]
DIAGONAL = option(
    "--penalize-diagonal/--no-penalize-diagonal", "Lasso on the diagonal.", default=True
)
TERMS = option(
    "--terms",
    f"{_TERMS}; repeat the option, or separate them by commas.",
    type=terms,
    multiple=True,
    callback=lambda context, parameter, lists: [term for own in lists for term in own],
)
SCALE = option(
    "--scale",
    "pairs gives the same graph whatever the unit of each pair, and none is the paper's. "
    "By default pairs where the lambdas are chosen, and none where they are given.",
    type=click.Choice(SCALES),
)
TWINS = [
    option(f"--{name}", "free, fused, equal, or its own lambda2.", default="fused", type=mode)
    for name in SYMMETRIES
]
LOSS = option("--loss", f"{_LOSSES}. By default StudentT where a graph is learned.", type=loss)
LATENT = option("--latent", "The weight on the trace of a low-rank part.", type=float)
FACTORS = option("--factors", "The number of hidden factors.", type=int)
KIND_OF_TIES = option(
    "--ties",
    "What a tie makes equal. partial_correlation lets twins differ in spread, and is the default "
    "where a graph is learned. precision is the paper's.",
    type=click.Choice(TIES),
)
LINKS = option(
    "--links",
    "Which sides are drawn together: all, chain, or permutations of the variables, with "
    "semicolons between them. For two pairs, 2,3,0,1 exchanges the sides.",
    default="all",
    type=links,
)
REWEIGHT = option(
    "--reweight", "Spare large entries and clear differences.", type=click.Choice(REWEIGHTS)
)
CLASS = [*TWINS, DIAGONAL, TERMS, SCALE, KIND_OF_TIES, LINKS, LOSS, LATENT, FACTORS, REWEIGHT]
GAMMA = option("--gamma", "The eBIC's weight on parameters; 0 gives the BIC.", default=0.5)
EBIC = [
    GAMMA,
    option("--grid-size", "The number of values of each lambda.", default=20),
]
JOBS = option(
    "--n-jobs", "Parallel workers. By default all cores are used, where that pays.", type=int
)
GRAPH = option(
    "--graph", "A 0/1/2 matrix, or one of classes, whose zeros and ties are imposed.", type=FILE
)
STORED = option(
    "--spec", "A stored result, whose spec takes the place of the options above.", type=FILE
)
MODEL = [*LAMBDAS, *CLASS, GRAPH, STORED]
LIKELIHOOD = [
    GRAPH,
    KIND_OF_TIES,
    LOSS,
    FACTORS,
    option(
        "--spec", "A stored result, which gives the likelihood and by default the graph.", type=FILE
    ),
]
OUT = [
    option(
        "--out",
        "A folder for the report, tables, pictures and the stored result.",
        type=click.Path(file_okay=False, path_type=Path),
    ),
    option("--overwrite", "Replace the files that an earlier result wrote there.", is_flag=True),
]
SOLVER = [
    option("--backend", "The solver.", default="auto", type=click.Choice(list(BACKENDS))),
    option("--tol", "The KKT residual at which a fit is optimal.", type=float),
    option("--max-iter", "The most iterations.", type=int),
]
SEED = option("--seed", "Seeds the random numbers.", default=0)
JSON = option("--json as_json", "Print the result as JSON.", is_flag=True)
OUTPUT = {"The output": [*OUT, JSON]}


def pick(given: Mapping[str, Any], group: Sequence[click.Parameter]) -> dict[str, Any]:
    """Return the values of one group of options, as keyword arguments."""
    return {name: given[name] for parameter in group if (name := parameter.name or "") in given}


def inputs(given: Mapping[str, Any]) -> list[Path]:
    """List the files that a command reads."""
    return [x for x in given.values() if isinstance(x, Path) and x.is_file()]


def spec_and_data(given: Mapping[str, Any]) -> tuple[pdrcon.PDRCONSpec, pdrcon.PairedData]:
    """Build the spec that the options declare, read the file, and say how it was paired."""
    if given.get("spec") is None:
        spec = pdrcon.PDRCONSpec(**pick(given, [*LAMBDAS, *CLASS]))
    else:
        spec = _spec_of(_stored(given["spec"], (*LAMBDAS, *CLASS, GRAPH)))
    data = _data(given)
    if given.get("graph") is not None:
        spec = spec.replace(graph=read_graph(given["graph"], data))
    return spec, data


def graph_spec_and_data(
    given: Mapping[str, Any],
) -> tuple[pdrcon.PairedGraph | None, pdrcon.PDRCONSpec, pdrcon.PairedData]:
    """Do the same for a command that fits one graph, which --graph or else --spec gives."""
    if given["spec"] is None:
        graph, spec = None, pdrcon.PDRCONSpec(**pick(given, [KIND_OF_TIES, LOSS, FACTORS]))
    else:
        stored = _stored(given["spec"], (KIND_OF_TIES, LOSS, FACTORS))
        if isinstance(stored, pdrcon.Selection) and stored.mle is not None:
            stored = stored.mle
        spec = _spec_of(stored)
        graph = stored if isinstance(stored, pdrcon.PairedGraph) else stored.graph
    data = _data(given)
    return graph if given["graph"] is None else read_graph(given["graph"], data), spec, data


def needed(graph: pdrcon.PairedGraph | None) -> pdrcon.PairedGraph:
    """Refuse to go on without a graph."""
    if graph is None:
        raise pdrcon.InputError(
            "Give --graph or --spec, such as the graph.csv or the result.npz that --out writes."
        )
    return graph


def read_graph(path: Path, data: pdrcon.PairedData) -> pdrcon.PairedGraph:
    """Read a 0/1/2 matrix for these data, or one of classes, which has a number over 2."""
    matrix = read_matrix(path, data)
    if len(matrix) % 2 and np.isin(matrix, (0, 1)).all():  # Each entry gets a class of its own.
        flat = TIED + 1 + np.arange(matrix.size).reshape(matrix.shape)
        matrix = matrix * np.minimum(flat, flat.T)
    build = pdrcon.PairedGraph.from_classes if matrix.max() > TIED else pdrcon.PairedGraph
    graph = build(matrix, names=data.names)
    # The folder of a result also holds the model that its graph was found under.
    if path.name == "graph.csv" and (beside := path.with_name("result.npz")).exists():
        found = pdrcon.load(beside).graph
        if set(found.names) == set(data.names):
            return with_provenance(graph, provenance_of(found))
    return graph


def _data(given: Mapping[str, Any]) -> pdrcon.PairedData:
    data = pdrcon.read(**pick(given, DATA))
    click.echo(facts_in_words(data), err=True)
    return data


def _stored(path: Path, replaced: Sequence[click.Parameter]) -> Any:
    source = click.get_current_context().get_parameter_source
    for parameter in replaced:
        if source(parameter.name or "") is ParameterSource.COMMANDLINE:
            raise pdrcon.InputError(
                f"--spec gives the whole model, so leave out {parameter.opts[0]}, or --spec."
            )
    return pdrcon.load(path)


def _spec_of(stored: Any) -> pdrcon.PDRCONSpec:
    if isinstance(stored, pdrcon.PairedGraph):
        return pdrcon.PDRCONSpec(graph=stored)
    return stored if isinstance(stored, pdrcon.PDRCONSpec) else fit_of(stored).spec
