"""Print pip constraints that hold each dependency at the floor that pyproject.toml declares."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
for requirement in project["project"]["dependencies"]:
    if ">=" not in requirement:
        sys.exit(f"pyproject.toml: '{requirement}' has no floor. Give it one with >=.")
    print(requirement.replace(">=", "=="))
