"""The README's and the manual's commands and snippets, run page by page in an empty folder.

Each line of an `output` block must have been printed by the block before it. A line may be cut
short with "…".
"""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
from support import EXAMPLES, ROOT

import hetsync
from coordinator.runtime.ray.scratch import scratch_directory

BIN = Path(sys.executable).parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml|output)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def as_checkout(folder):
    """Enough of a checkout for `make`, with this environment standing for the one it builds."""
    shutil.copytree(EXAMPLES, folder / "examples")
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy2(ROOT / name, folder)
    # `make test` gets one small file of the suite, not these tests again.
    (folder / "tests").mkdir()
    shutil.copy(ROOT / "tests" / "scenario" / "test_store.py", folder / "tests")
    (folder / ".venv").mkdir()
    (folder / ".venv" / "bin").symlink_to(BIN)
    for stamp in (".installed", ".installed-dev"):
        (folder / ".venv" / stamp).touch()


@pytest.fixture(scope="module")
def commands():
    """A folder for the PATH, whose `hetsync` and `script` start with the libraries imported."""
    with scratch_directory() as folder:
        warm, address = str(ROOT / "tests" / "warm_python.py"), str(folder / "socket")
        # A node runs in the background until it gets a signal, so it is the installed command.
        node = f'[ "$1" = node ] && exec {shlex.quote(str(BIN / "hetsync"))} "$@"'
        for name in ("hetsync", "script"):
            line = shlex.join([sys.executable, "-S", warm, name, address])
            (folder / name).write_text(f'#!/bin/sh\n{node}\nexec {line} "$@"\n')
            (folder / name).chmod(0o700)
        line = [sys.executable, warm, "serve", address]
        with subprocess.Popen(line, stdout=subprocess.PIPE) as server:
            try:
                assert server.stdout.readline() == b"ready\n"
                yield folder
            finally:
                server.kill()


def execute(code, folder, commands):
    """Run shell code, leave none of its processes behind, and return what it printed."""
    path = os.pathsep.join([str(commands), str(BIN), os.environ["PATH"]])
    with tempfile.TemporaryFile("w+", encoding="utf-8") as output:
        environment = os.environ | {"PATH": path, "RAY_TMPDIR": str(commands)}
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        process = subprocess.Popen(
            ["bash", "-ec", code], cwd=folder, env=environment, process_group=0, **streams
        )
        try:
            status = process.wait(200)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        output.seek(0)
        printed = output.read()
    assert status == 0, f"{code}\n{printed}"
    return printed


@pytest.mark.system
@pytest.mark.xdist_group("docs")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_blocks_of_a_page_run(page, tmp_path, commands):
    if page.name == "README.md":
        as_checkout(tmp_path)
    text, printed = page.read_text("utf-8"), ""
    for language, code in BLOCK.findall(text):
        if language == "sh":
            printed = execute(code, tmp_path, commands)
        elif language == "python":
            (tmp_path / "block.py").write_text(code, "utf-8")
            printed = execute("script block.py", tmp_path, commands)
        elif language == "output":
            for line in code.splitlines():
                assert line.removesuffix("…").rstrip() in printed, printed
        elif "file =" not in code:
            (tmp_path / "block.toml").write_text(code, "utf-8")
            assert hetsync.design(tmp_path / "block.toml").rate_bound < 1
    for picture in re.findall(r"\]\(tutorial/(.*?\.png)\)", text):
        assert (tmp_path / picture).is_file(), f"No command draws {picture}."


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
            file = page.parent / target if target else page
            assert file.exists(), f"{page.name} → {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", file.read_text("utf-8").lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
