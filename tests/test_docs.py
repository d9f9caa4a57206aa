"""The manual's examples run. A block is marked `run`, or `file=NAME` to be saved first."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bench
import bench.control
import bench.rotor

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) (run|file=\S+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(text_of(p))], ids=lambda p: p.name
)
def test_the_examples_run(page):
    if shutil.which("sh") is None:
        pytest.skip("the examples need a POSIX shell")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for language, mark, code in BLOCK.findall(text_of(page)):
        if mark != "run":
            Path(mark.removeprefix("file=")).write_text(code, encoding="utf-8")
            continue
        command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(
            command, env={**os.environ, "PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_public_name_is_in_the_manual():
    manual = "".join(map(text_of, PAGES))
    members = [*bench.rotor.__all__, *bench.control.__all__] + [
        name for name in vars(bench.Run) if not name.startswith("_")
    ]
    assert [
        n for n in [*bench.__all__, *members] if not re.search(rf"`[^`\n]*\b{n}\b", manual)
    ] == []
