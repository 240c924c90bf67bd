"""The settings of the site that ``make docs`` builds. It is built from the repository's root."""

import dataclasses
import json
import pkgutil
import re
from pathlib import Path

import pdrcon

project, release, copyright = "pdrcon", pdrcon.__version__, "2026, the pdrcon developers"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    "notebooks/*.ipynb",
    "build/api/*.rst",
]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` runs them, and the site shows their stored outputs.

default_role = "py:obj"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_use_param = napoleon_use_rtype = True  # These make links of the types.
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme, html_title = "furo", f"pdrcon {release}"
html_copy_source = autosummary_generate = False
html_static_path, html_css_files = ["site.css"], ["site.css"]

_RESULTS = (
    *(pdrcon.Certificate, pdrcon.Fit, pdrcon.LearnedGraph, pdrcon.PairedData, pdrcon.Problem),
    *(pdrcon.Selection, pdrcon.testing.BenchProblem, pdrcon.testing.Coverage),
)
_CONTENTS = {
    "Analysing data": "guide data selection inference results",
    "Models and solvers": "model variants solvers verification performance",
    "Teaching": "course theory",
    "Reference": "api ../CHANGELOG architecture ../CONTRIBUTING",
}
_ROOT = Path(__file__).parents[1]
# The other methods of terms, losses and estimators serve pdrcon or scikit-learn.
_MEMBERS = {
    "terms": "penalty, constraints, value, prox, rescaled",
    "losses": "expression, value, gradient, prox",
    "estimator": "fit, score",
}


def _add_contents(app: object, page: str, source: list[str]) -> None:
    """Add the sidebar's contents, which would only clutter the pages in the repository."""
    if page == root_doc:
        for caption, names in _CONTENTS.items():
            entries = "".join(f"docs/{name}\n" for name in names.split())
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{entries}```\n"
    if page == "docs/course":
        patterns = "../notebooks/?_*\n../notebooks/??_*"
        source[0] += f"\n```{{toctree}}\n:hidden:\n:glob:\n{patterns}\n```\n"
    if page == "docs/api":
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n../build/api/*\n```\n"


def _write_reference(app: object) -> None:
    """Write a page for each name of the overview."""
    (folder := _ROOT / "build" / "api").mkdir(parents=True, exist_ok=True)
    for name in re.findall(r"(?m)^   ~?(pdrcon\S+)$", (_ROOT / "docs" / "api.md").read_text()):
        value = pkgutil.resolve_name(name)
        title = name.removeprefix("pdrcon.")
        text = f"{title}\n{'=' * len(title)}\n\n.. autofunction:: {name}\n"
        if isinstance(value, type):
            text = text.replace("autofunction", "autoclass")
            part = value.__module__.split(".")[1] if "Paired" in name else name.split(".")[1]
            own = [x for x in _MEMBERS.get(part, "").split(", ") if hasattr(value, x)]
            text += f"   :members: {', '.join(own)}\n" * bool(own)
            text += "   :no-members:\n" * issubclass(value, tuple)
        (folder / f"{name}.rst").write_text(text)


def _dress_lesson(app: object, page: str, source: list[str]) -> None:
    """Fold each solution away, and give each picture a text in place of its file's name."""
    if not page.startswith("notebooks/"):
        return
    lesson, section = json.loads(source[0]), ""
    for cell in lesson["cells"]:
        text, about = "".join(cell["source"]), cell["metadata"]
        is_solution = "solution" in about.get("tags", ())
        if cell["cell_type"] == "markdown":
            section = [section, *re.findall(r"(?m)^#+ (.*)", text)][-1]
            if is_solution:
                cell["source"] = f"<details><summary>Solution</summary>\n\n{text}\n\n</details>"
            continue
        titles = re.findall(r'title[=(]"([^"]+)"', text)
        alt = " ".join([f"The plot of the section {section}.", *titles])
        about["mystnb"] = {"image": {"alt": alt}, "code_prompt_show": "Solution"}
        about["tags"] = ["hide-cell"] * is_solution
    source[0] = json.dumps(lesson)


def _tidy_signature(
    app: object, what: str, name: str, value: object, *rest: object
) -> tuple | None:
    """Show no constructor for a result, and no private argument of any other class."""
    if what != "class" or not dataclasses.is_dataclass(value):
        return None
    if value in _RESULTS or name.count(".") > 2:
        return "", None
    return re.sub(r", _\w+=[^,)]*", "", rest[1] or ""), None


def setup(app: object) -> None:
    """Connect the hooks."""
    app.connect("autodoc-process-signature", _tidy_signature)
    app.connect("builder-inited", _write_reference)
    app.connect("source-read", _add_contents)
    app.connect("source-read", _dress_lesson)
