"""What is promised to users, and the direction of imports."""

import ast
import dataclasses
import inspect
import re
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pdrcon
from pdrcon.cli import main
from tests import public_names

PACKAGE = Path(pdrcon.__file__).parent
LAYERS = [
    "base",
    "reader",
    "data",
    "model",
    "solvers terms losses",
    "fitting simulation scores",
    "search",
    "tuning",
    "inference studies",
    "output plot",
    "estimator datasets",
    "testing",
    "__init__",
    "cli __main__",
]


def public_api():
    for section, entries in public_names.sections().items():
        for name, value in entries.items():
            yield f"{section}: {name}{public_names.signature(value)}"
            if inspect.isclass(value):
                is_data = dataclasses.is_dataclass(value)
                fields = (
                    [x.name for x in dataclasses.fields(value)]
                    if is_data
                    else getattr(value, "_fields", ())
                )
                yield from (f"  .{field}" for field in fields if not field.startswith("_"))
                for member, own in public_names.members(value).items():
                    yield f"  .{member}{public_names.signature(own)}"
    for name, command in sorted(main.commands.items()):
        flags = (flag for own in command.params for flag in (*own.opts, *own.secondary_opts))
        yield f"command {name}: {' '.join(flags)}"


def test_the_public_api_is_pinned():
    """A line that goes or changes needs its upgrade step in the changelog."""
    pinned = Path(__file__).with_name("public_api.txt").read_text()
    assert list(public_api()) == pinned.splitlines()


def test_the_api_reference_lists_every_name():
    page = (PACKAGE.parent / "docs" / "api.md").read_text("utf-8")
    for section, entries in public_names.sections().items():
        prefix = section if section in sys.modules else ""
        assert all(f"{prefix}.{name}\n" in page for name in entries)


def test_the_manual_stays_short():
    pages = [x.read_text("utf-8") for x in (PACKAGE.parent / "docs").glob("*.md")]
    assert len(pages) <= 14
    assert len(re.sub(r"\| ---|\|", " ", " ".join(pages)).split()) <= 17_000


def test_the_citation_has_the_version():
    assert f"version: {pdrcon.__version__}\n" in (PACKAGE.parent / "CITATION.cff").read_text()


def imported(path):
    """Yield the parts of the package that a file imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        yield from (f"{x}.__init__".split(".")[1] for x in names if x.split(".")[0] == "pdrcon")


def test_no_import_runs_upward():
    height = {part: k for k, parts in enumerate(LAYERS) for part in parts.split()}
    for path in PACKAGE.rglob("*.py"):
        own = height[Path(path.relative_to(PACKAGE).parts[0]).stem]
        above = {x for x in imported(path) if height.get(x, height["__init__"]) > own}
        assert not above, f"{path.relative_to(PACKAGE)} imports {above}"


def test_only_backends_optional_names_and_old_modules_are_imported_by_string():
    by_string = re.compile(r'import_module\(f?"pdrcon')
    files = [x for x in PACKAGE.rglob("*.py") if by_string.search(x.read_text("utf-8"))]
    assert sorted(x.stem for x in files) == ["__init__", "migrations", "registry"]


def test_no_file_uses_anothers_private_members():
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        used = {x.attr for x in nodes if isinstance(x, ast.Attribute)}
        used |= {a.name for x in nodes if isinstance(x, ast.ImportFrom) for a in x.names}
        stores = [x for x in nodes if isinstance(getattr(x, "ctx", None), ast.Store)]
        own = {getattr(x, "attr", None) or getattr(x, "id", None) for x in stores}
        own |= {x.name for x in nodes if isinstance(x, ast.FunctionDef)}
        own |= {"_replace", "_fields", "_exit"}  # These are public in the standard library.
        foreign = {name for name in used - own if re.match("_[^_]", name)}
        assert not foreign, f"{path.relative_to(PACKAGE)} uses {foreign}"


def test_the_files_of_a_fit_import_each_other_one_way():
    files = (PACKAGE / "fitting").glob("*.py")
    needs = {}
    for path in files:
        nodes = [x for x in ast.walk(ast.parse(path.read_text("utf-8"))) if hasattr(x, "module")]
        names = {f"{node.module}.{alias.name}" for node in nodes for alias in node.names}
        needs[f"pdrcon.{path.parent.name}.{path.stem}"] = names | {node.module for node in nodes}
    order = list(TopologicalSorter(needs).static_order())
    assert order.index("pdrcon.fitting.engine") < order.index("pdrcon.fitting.problem")


def test_the_package_stays_small():
    assert len(list(PACKAGE.rglob("*.py"))) <= 220


def test_the_help_lists_every_command_and_option_once_under_its_job(cli):
    assert re.findall(r"(?m)^  ([a-z][a-z-]+)  ", cli("--help").stdout)[:2] == ["learn", "inspect"]
    for name, command in main.commands.items():
        text = cli(name, "--help").stdout
        listed = re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", text)
        declared = [x.opts[0] for x in command.params if x.opts[0].startswith("--")]
        assert sorted(listed) == sorted([*declared, "--help"]), name
    sections = cli("learn", "--help").stdout.split("\n\n")[2:]
    assert sections[0].startswith("Most often needed:\n  --out")
    assert max(own.count("\n  --") for own in sections) <= 10
