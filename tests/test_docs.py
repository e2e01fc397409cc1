"""The docs' commands and Python examples. `make docs` runs the tutorials, and checks the links."""

import re
import shlex

import nbformat
import pytest
from helpers import ROOT, make_pipeline, rhythms

from lspnet.cli.config import compose, normalise
from lspnet.runs.config import check_config

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
COMMAND = r"(?:lspnet|python train\.py) [^`\n]*"
SHORTER = {
    "train": ["evaluation.repeats=1", "trainer.max_epochs=2"],
    "tune": ["tune.trials=2", "trainer.max_epochs=2"],
}


def arguments_of(line):
    return shlex.split(line.replace("python train.py", "lspnet train"), comments=True)[1:]


@each_page
def test_the_code_blocks_run(page, examples, cli):
    names = {"__name__": __name__}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "python":
            exec(code, names)
        for line in re.findall(f"(?m)^{COMMAND}", code.replace("\\\n", "")):
            name, *options = arguments_of(line)
            if re.search("slurm|=gpu|=data/", line):
                single = [o for o in options if o != "-m" and ("," not in o or "[" in o)]
                config = compose(name, normalise(single))
                assert name == "study" or check_config(config)
            elif name in ("live", "replay"):  # tests/live runs them, apart from the network
                assert compose(name, normalise(options))
            elif "--help" in options:
                with pytest.raises(SystemExit, match=r"^0$"):
                    cli(name, *options)
            else:
                assert cli(name, *options, *SHORTER.get(name, []))
    if "Boxcar" in names:
        x, y = rhythms()
        pipeline = make_pipeline({"estimator": "boxcar", "model": "naive_bayes"}, x, y).fit(x, y)
        assert (pipeline.predict_proba(x).argmax(1) == y).all()


@each_page
def test_commands_in_the_text_are_valid(page):
    for line in re.findall(f"`({COMMAND})`", page.read_text()):
        name, *options = arguments_of(line)
        assert name in ("compare", "doctor") or compose(name, normalise(options))


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_tutorial_stores_no_output_that_could_go_stale(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert cells[0].source.startswith("PATH = None") and not any(cell.outputs for cell in cells)
