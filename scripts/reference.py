"""Builds the API reference from the docstrings, into build/reference."""

import warnings
from pathlib import Path

import pdoc

import lspnet

ROOT = Path(__file__).parents[1]

for module in (lspnet, lspnet.lsp):  # pdoc does not see names that are imported on first use
    vars(module).update({name: getattr(module, name) for name in module.__all__})
warnings.filterwarnings("error", "Found .* but it does not resolve")
pdoc.render.configure(
    docformat="numpy", show_source=False, template_directory=ROOT / "docs/templates"
)
pdoc.pdoc(
    "lspnet", "lspnet.pipeline", "lspnet.pipeline.stream", output_directory=ROOT / "build/reference"
)
