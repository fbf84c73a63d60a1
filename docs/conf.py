"""Sphinx's settings. The source is the whole repository, so that the pages' relative links hold."""

from sphinx.addnodes import pending_xref
from sphinx.util.typing import stringify_annotation

from partwise.codecs import content, events, parts

project = "partwise"
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*"]
exclude_patterns = [".*", "build", "**/node_modules"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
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


def _keep_builtins(app, doctree):
    """The type `bytes` is not the property `File.bytes`."""
    for reference in doctree.findall(pending_xref):
        if reference["reftarget"] in ("bytes", "type"):
            reference.attributes.pop("refspecific", None)


def setup(app):
    app.connect("doctree-read", _keep_builtins)
    app.connect("autodoc-process-signature", _tidy_signature)
