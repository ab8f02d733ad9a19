import subprocess
import sys

import pytest

MAIN = """
import helper
from coldloop.fleet.compiled import compiled

def answer():
    return helper.number()

print(compiled(answer)(), sum(compiled(answer).stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_machine_code_is_kept_until_any_file_that_it_uses_changes(tmp_path):
    (tmp_path / "main.py").write_text(MAIN)
    printed = []
    for number in (1, 1, 22):
        (tmp_path / "helper.py").write_text(f"def number():\n    return {number}\n")
        printed.append(subprocess.check_output([sys.executable, tmp_path / "main.py"]).split())
    assert printed == [[b"1", b"0"], [b"1", b"1"], [b"22", b"0"]]


@pytest.mark.slow
def test_code_runs_where_no_cache_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "main.py").write_text(MAIN)
    (tmp_path / "helper.py").write_text("def number():\n    return 5\n")
    (tmp_path / "__pycache__").touch()  # a file in a folder's place stops root as well
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "__pycache__"))
    assert subprocess.check_output([sys.executable, tmp_path / "main.py"]).split() == [b"5", b"0"]
