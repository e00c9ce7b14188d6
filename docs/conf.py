"""Settings of Sphinx. Neither the build nor its pages need the network."""

import os
import re

from docutils import nodes
from sphinx import addnodes

os.environ["TQDM_DISABLE"] = "1"  # No progress bars in the gallery's output.

from sklearn_nmqd import __version__

project = "sklearn_nmqd"
release = __version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
default_role = "py:obj"
highlight_language = "pycon"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_show_sourcelink = False
html_copy_source = False

autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,Warning",
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "backreferences_dir": "generated/uses",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "capture_repr": (),
}


def link_pages(app, doctree):
    """Pages link to files, so that they can be read as they stand in the repository."""
    for link in list(doctree.findall(nodes.reference)):
        target = link.get("refuri", "")
        if target.endswith(".rst") and "/" not in target:
            page = addnodes.pending_xref(
                "",
                nodes.inline("", link.astext()),
                refdomain="std",
                reftype="doc",
                reftarget=target.removesuffix(".rst"),
                refexplicit=True,
                refwarn=True,
            )
            link.replace_self(page)
        elif target.startswith("../"):  # In the repository, but not on the site.
            link.replace_self(nodes.literal("", link.astext()))


def skip_inherited(app, what, name, member, skip, options):
    """scikit-learn adds these methods to estimators, and documents them itself."""
    added = r"set_\w+_request|get_metadata_routing|set_output"
    return skip or bool(re.fullmatch(added, name))


def escape_shapes(app, what, name, member, options, lines):
    """In ``x : ndarray of shape (rank_,)``, the fitted attribute is no link."""
    for index, line in enumerate(lines):
        names, colon, kind = line.partition(" : ")
        lines[index] = names + colon + re.sub(r"(?<=\w)_(?![\w`])", r"\\_", kind)


def setup(app):
    app.connect("doctree-read", link_pages)
    app.connect("autodoc-process-docstring", escape_shapes, priority=0)
    app.connect("autodoc-skip-member", skip_inherited)
