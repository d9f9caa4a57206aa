import shutil
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

CALLEE = "from models.compiled import inlined\n@inlined\ndef level():\n    return {}\n"
CALLER = """
import logging
from models.callee import level
from models.compiled import kernel

@kernel
def twice():
    return 2 * level()

logging.basicConfig(level=logging.INFO)
print(twice())
"""


def test_a_kernel_is_compiled_once_and_again_when_what_it_calls_has_changed(tmp_path):
    package = tmp_path / "models"
    package.mkdir()
    for name in ("__init__.py", "compiled.py"):
        shutil.copy(Path(str(files("models")), name), package)
    (package / "caller.py").write_text(CALLER)

    def run(level):
        (package / "callee.py").write_text(CALLEE.format(level))
        command = [sys.executable, "-c", "import models.caller"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return int(done.stdout), "Compiling models.caller.twice" in done.stderr

    assert [run(1), run(1), run(20)] == [(2, True), (2, False), (40, True)]
