"""The Python examples of each page run, one after the other, and links lead somewhere."""

import re
import shutil
from pathlib import Path
from unittest.mock import patch

import pytest

from gwgform.linalg.registry import SOLVERS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@patch.dict(SOLVERS)  # one page adds a solver
def test_page(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    shutil.copytree(ROOT / "demos", tmp_path / "demos")
    shutil.copytree(ROOT / "tests/data/peaks", tmp_path / "tests/data/peaks")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL):
        exec(compile(example, str(page), "exec"), namespace)
