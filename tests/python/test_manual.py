"""Each Python block in the manual is a whole program."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BLOCKS = {
    f"{page.name}-{index}": code
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    for index, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
}


def test_the_blocks_are_found():
    assert {"README.md-0", "python.md-0"} <= BLOCKS.keys()


@pytest.mark.parametrize("method", ["fork", "spawn"])
@pytest.mark.parametrize("block", BLOCKS)
def test_a_block_runs(run_script, block, method):
    choice = f"import multiprocessing; multiprocessing.set_start_method({method!r}, force=True)\n"
    assert "Traceback" not in run_script(choice + BLOCKS[block]).stderr
