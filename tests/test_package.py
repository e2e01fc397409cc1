import ast
import graphlib
import importlib
import os
import subprocess
import sys
import zipfile

import pytest
from helpers import ROOT, read_metrics, save_trials

from lspnet.functional.compiled import kernel_path
from lspnet.legacy.modules import MOVED

LAYERS = [
    *(
        "errors",
        "options",
        "storage",
        "objects",
        "presets",
        "plugins",
        "ranks",
        "progress",
        "grouping",
    ),
    "environment",
    *("functional", "lsp", "nn", "targets", "data", "along", "stages", "models", "pipeline"),
    *("evaluation", "decoding", "runs", "studies", "report", "interop", "live", "api", "cli"),
]


def imports_of(file):
    package = file.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    files = [*ROOT.glob(f"lspnet/{layer}/**/*.py"), *ROOT.glob(f"lspnet/{layer}.py")]
    imported = [name for file in files for name in imports_of(file)]
    imported = [name for name in imported if name[:2] != ["lspnet", "legacy"]]
    allowed = [layer] if layer == "functional" else LAYERS[: LAYERS.index(layer) + 1]
    assert files and {name[1] for name in imported if name[0] == "lspnet"} <= {
        *allowed,
        "__version__",
    }
    assert "unittest" not in {name[0] for name in imported}
    assert layer in ("cli", "objects") or not {name[0] for name in imported} & {
        "hydra",
        "omegaconf",
    }


def test_no_cycle_inside_a_folder_and_no_private_module_from_outside():
    modules = {f.relative_to(ROOT).with_suffix("").parts: f for f in ROOT.glob("lspnet/**/*.py")}
    needs = {module: set() for module in modules}
    for module, file in modules.items():
        for name in map(tuple, imports_of(file)):
            used = next((name[:n] for n in range(len(name), 0, -1) if name[:n] in modules), None)
            if used:
                assert not used[-1].startswith("_") or used[:-1] == module[:-1]
                needs[module].add(used)
    graphlib.TopologicalSorter(needs).prepare()


@pytest.mark.parametrize("old", MOVED)
def test_a_former_module_path_still_imports(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])


@pytest.mark.slow
def test_the_wheel_trains_and_predicts_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    assert (tmp_path / "site/lspnet/py.typed").exists() and list(tmp_path.rglob("LICENSE"))
    save_trials(tmp_path / "a.npz")
    program = """
from lspnet.cli import config, main
assert config.CONF.parts[-3:] == ("site", "lspnet", "conf")
main(["train", "data.path=a.npz", "experiment=auto", "hydra.run.dir=run"])
main(["predict", "checkpoint=run", "data.path=a.npz"])
"""
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "run/report.html").exists() and (tmp_path / "predictions.csv").exists()
    assert read_metrics(tmp_path / "run")["kernel"] == kernel_path()
