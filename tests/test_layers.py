import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_imports_run_one_way_in_the_order_that_the_manual_gives():
    table = re.findall(r"^\| (`_.*?) \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M)
    layers = ["_errors", *re.findall(r"`(\w+)`", " ".join(table))]
    for file in (ROOT / "autores").rglob("*.py"):
        layer = file.relative_to(ROOT).parts[1].removesuffix(".py")
        if not layer.startswith("__"):
            imported = set(re.findall(r"from autores\.(\w+)", file.read_text("utf-8")))
            assert imported <= set(layers[: layers.index(layer) + 1]), file


def test_storage_imports_nothing_from_autores():
    for file in (ROOT / "storage").rglob("*.py"):
        assert not re.search(r"^\s*(from|import) autores\b", file.read_text("utf-8"), re.M), file
