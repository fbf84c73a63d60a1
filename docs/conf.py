"""Sphinx's settings. The source is the whole repository, so that the pages' relative links hold."""

from sphinx.addnodes import pending_xref
from sphinx.ext.napoleon import Config, GoogleDocstring
from sphinx.util.typing import stringify_annotation

from partwise.codecs import content, events, parts

project = "partwise"
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*"]
exclude_patterns = [".*", "build", "**/node_modules"]
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
html_title = project
html_show_copyright = False
html_static_path = ["wide.css"]
html_css_files = ["wide.css"]
default_role = "code"
myst_heading_anchors = 3
add_module_names = False
maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"
autodoc_default_options = {
    "members": True,
    "undoc-members": True,
    "inherited-members": "BaseException,Struct",
    "member-order": "bysource",
}
autodoc_preserve_defaults = True

_NOT_MADE_BY_USERS = ("Stream", "SyncStream", "Stage", "Output", "Attached")


_UNIONS = {"events.Event": events.Event, "parts.ContentPart": parts.ContentPart, "content.Content": content.Content}


def _tidy_signature(app, kind, name, value, options, signature, returned):
    if kind == "class" and name.rpartition(".")[2] in _NOT_MADE_BY_USERS:
        return "", None
    for alias, union in _UNIONS.items():
        spelled, named = stringify_annotation(union, "smart"), f"~partwise.codecs.{alias}"
        signature, returned = (text and text.replace(spelled, named) for text in (signature, returned))
    return signature, returned


def _read_sections(app, kind, name, value, options, lines):
    """Render Args and Raises. Napoleon's own hook would also take an attribute's words before a colon for a type."""
    if kind in ("function", "method", "class", "exception"):
        lines[:] = GoogleDocstring(lines, Config()).lines()


def _settle_references(app, doctree):
    """Keep the type `bytes` from the property `File.bytes`, and choose one home for an error that has three."""
    for reference in doctree.findall(pending_xref):
        if reference["reftarget"] in ("bytes", "type"):
            reference.attributes.pop("refspecific", None)
        elif reference["reftarget"] == "LossyEncodeError":
            reference["reftarget"] = "partwise.codecs.loss.LossyEncodeError"


def setup(app):
    app.connect("autodoc-process-docstring", _read_sections)
    app.connect("doctree-read", _settle_references)
    app.connect("autodoc-process-signature", _tidy_signature)
