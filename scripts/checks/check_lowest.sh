#!/usr/bin/env bash
# Installs the lowest versions that pyproject.toml admits, extras included, and runs the tests.
# Arguments go to pytest. The environment is kept in LOWEST_VENV, if that is set.
set -euo pipefail
cd "$(dirname "$0")/../.."
venv="${LOWEST_VENV:-$(mktemp -d)}"
[ -n "${LOWEST_VENV:-}" ] || trap 'rm -rf "$venv"' EXIT

"${PYTHON:-python3}" -m venv "$venv"
"$venv/bin/python" - > "$venv/lowest.txt" <<'PYTHON'
import re
import tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
for needs in (project["dependencies"], *project["optional-dependencies"].values()):
    for bound in filter(None, (re.match(r"([\w-]+)[>~]=([\d.]+)", need) for need in needs)):
        print("==".join(bound.groups()))
PYTHON
"$venv/bin/python" -m pip install --quiet uv
"$venv/bin/uv" pip install --python "$venv/bin/python" --compile-bytecode \
  --constraint "$venv/lowest.txt" -e '.[dev]'
"$venv/bin/python" -m pytest "$@"
