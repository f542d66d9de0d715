"""Sphinx's settings for the manual."""

from typing import Any

from sphinx.application import Sphinx

import tmap

project, release = "tmap", tmap.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "tmap", False
myst_heading_anchors = 3

autodoc_member_order, autodoc_typehints = "bysource", "none"
default_role = "code"
napoleon_google_docstring = napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]


def is_borrowed(app: Sphinx, kind: str, name: str, member: Any, *_: Any) -> bool | None:
    """scikit-learn's own methods are left to its manual, which their docstrings link to."""
    return str(getattr(member, "__module__", "")).startswith("sklearn") or None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", is_borrowed)
