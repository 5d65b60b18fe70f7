"""The manual's site. Its source is the whole checkout, so that links work both there and in the repository."""

from pathlib import Path

from docutils.nodes import SkipNode
from latex2mathml.converter import convert

import fdaxr

project, release, copyright = "fdaxr", fdaxr.__version__, "the fdaxr developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
root_doc = "docs/index"
include_patterns = ["docs/*.md", "docs/api/*.rst", "tutorials/*.ipynb"]
html_theme, html_title, html_show_sourcelink = "furo", "fdaxr", False
html_static_path, html_css_files = ["static"], ["site.css"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_math_renderer = "mathml"  # browsers typeset it themselves, so the site needs no network

nb_execution_mode, nb_execution_in_temp, nb_execution_raise_on_error = "force", True, True
nb_execution_timeout, nb_merge_streams = 300, True
# A panel needs a kernel. Its still picture follows it as an output of its own.
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]
nb_ipywidgets_js: dict[str, object] = {}

default_role = "py:obj"
autodoc_typehints, autodoc_member_order = "none", "groupwise"
autodoc_default_options = {"members": True, "inherited-members": "BaseException", "class-doc-from": "class"}
napoleon_use_rtype = False


def _without_constructor(app, what, name, thing, options, signature, returned):
    """Results are made by the methods, so their own arguments mean nothing to a reader."""
    if what == "class" and not thing.__module__.endswith("specs"):
        return "", None
    return None


def _formula(writer, node):
    writer.body.append(convert(node.astext(), display="block" if node.tagname == "math_block" else "inline"))
    raise SkipNode


def _front_page(app, error):
    (Path(app.outdir) / "index.html").write_text('<meta http-equiv="refresh" content="0; url=docs/index.html">')


def setup(app):
    app.add_html_math_renderer("mathml", (_formula, None), (_formula, None))
    app.connect("autodoc-process-signature", _without_constructor)
    app.connect("build-finished", _front_page)
