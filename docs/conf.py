"""The settings of the site that ``make docs`` builds. It is built from the repository's root."""

import dataclasses
import re

import pdrcon

project, release, copyright = "pdrcon", pdrcon.__version__, "2026, the pdrcon developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    "notebooks/*.ipynb",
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
html_copy_source = False

_RESULTS = (
    *(pdrcon.Certificate, pdrcon.Fit, pdrcon.LearnedGraph, pdrcon.PairedData, pdrcon.Problem),
    *(pdrcon.Selection, pdrcon.testing.BenchProblem, pdrcon.testing.Coverage),
)
_CONTENTS = {
    "Analysing data": "guide data selection inference assumptions results command-line",
    "Building models": "model terms latent variants",
    "Solvers": "solvers verification bench performance",
    "Teaching": "course notation theory paper",
    "Reference": "api limits ../CHANGELOG architecture ../CONTRIBUTING",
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


def _tidy_signature(
    app: object, what: str, name: str, value: object, *rest: object
) -> tuple | None:
    """Show no constructor for a result, and no private argument of any other class."""
    if what != "class" or not dataclasses.is_dataclass(value):
        return None
    if value in _RESULTS:
        return "", None
    return re.sub(r", _\w+=[^,)]*", "", rest[1] or ""), None


def setup(app: object) -> None:
    """Connect the hooks."""
    app.connect("autodoc-process-signature", _tidy_signature)
    app.connect("source-read", _add_contents)
