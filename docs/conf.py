"""Sphinx builds one site from the README, the manual, the tutorials and the docstrings."""

import re
import shutil
from pathlib import Path

import lspnet

project, release = "lspnet", lspnet.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb"]
myst_heading_anchors = 3
nb_execution_mode, nb_execution_in_temp, nb_execution_timeout = "force", True, 600
nb_execution_raise_on_error, nb_output_stderr = True, "remove"
html_static_path, html_css_files = ["static"], ["phone.css"]
autodoc_typehints, autodoc_member_order, default_role = "none", "bysource", "py:obj"
autodoc_default_options = {"members": True, "exclude-members": "looks, save_hyperparameters"}
napoleon_use_ivar = True
html_theme, html_show_sourcelink, html_show_copyright = "furo", False, False
# Sphinx does not see the names that are imported on first use.
vars(lspnet.lsp).update({name: getattr(lspnet.lsp, name) for name in lspnet.lsp.__all__})


def with_contents(app, name, source):
    """The README's lists of pages are also the site's sidebar."""
    if name != root_doc:
        return
    for caption in ("Manual", "Tutorials", "Background"):
        section = source[0].partition(f"\n## {caption}\n")[2].partition("\n## ")[0]
        pages = "\n".join(re.findall(r"\]\(((?:docs|notebooks)/[^).]+)", section))
        source[0] += f"\n\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}\n```\n"


def with_options(app, name, source):
    """Each config file explains its options, so the reference shows the files."""
    if name == "docs/reference":
        conf = Path(__file__).parents[1] / "conf"
        blocks = (
            f"```{{code-block}} yaml\n:caption: {file.relative_to(conf)}\n{file.read_text()}```\n"
            for file in sorted(conf.rglob("*.yaml"), key=lambda file: (len(file.parts), file))
        )
        source[0] = source[0].replace("<!-- options -->", "\n".join(blocks))


def is_private(app, what, name, member, skip, options):
    """A name is public if its docstring has an example. tests/test_reference.py lists them."""
    is_inherited = (getattr(member, "__module__", None) or "").startswith(("torch", "lightning"))
    return skip or is_inherited or ">>>" not in (member.__doc__ or "")


def write_index(app, error):
    if not error:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", with_contents)
    app.connect("source-read", with_options)
    app.connect("autodoc-skip-member", is_private)
    app.connect("build-finished", write_index)
