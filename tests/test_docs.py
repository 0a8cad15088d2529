"""The README's and the manual's commands and snippets, run page by page in an empty folder."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from support import EXAMPLES, ROOT

import hetsync
from coordinator.runtime.scratch import scratch_directory

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def as_checkout(folder):
    """Enough of a checkout for `make`, with this environment standing for the one it builds."""
    shutil.copytree(EXAMPLES, folder / "examples")
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy2(ROOT / name, folder)
    # `make test` gets one small file of the suite, not these tests again.
    (folder / "tests").mkdir()
    shutil.copy(ROOT / "tests" / "scenario" / "test_store.py", folder / "tests")
    (folder / ".venv").mkdir()
    (folder / ".venv" / "bin").symlink_to(Path(sys.executable).parent)
    for stamp in (".installed", ".installed-dev"):
        (folder / ".venv" / stamp).touch()


def execute(line, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with scratch_directory() as scratch, (folder / "output").open("w") as output:
        environment = os.environ | {"PATH": path, "RAY_TMPDIR": str(scratch)}
        streams = {"stdout": output, "stderr": output}
        process = subprocess.Popen(
            line, cwd=folder, env=environment, start_new_session=True, **streams
        )
        try:
            assert process.wait(200) == 0, (folder / "output").read_text()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_blocks_of_a_page_run(page, tmp_path):
    as_checkout(tmp_path)
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "sh":
            execute(["bash", "-ec", code], tmp_path)
        elif language == "python":
            execute([sys.executable, "-c", code], tmp_path)
        elif "file =" not in code:
            (tmp_path / "block.toml").write_text(code, "utf-8")
            assert hetsync.design(tmp_path / "block.toml").rate_bound < 1


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
            file = page.parent / target if target else page
            assert file.exists(), f"{page.name} → {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", file.read_text("utf-8").lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
