"""hetsync works where users install it: outside the checkout, and without POSIX-only calls."""

import json
import os
import shutil
import site
import subprocess
import sys
import venv

import pytest
from support import ROOT, errors_csv, local, ring

from hetsync import BadInput
from hetsync.store.files import locked


def run(*line, cwd=None):
    done = subprocess.run(
        list(map(str, line)), cwd=cwd, capture_output=True, text=True, timeout=180
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.system
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_papers_example(source, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif shutil.which("git") and (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    # The dependencies are borrowed by path. That does not bring the editable hetsync with them.
    venv.create(tmp_path / "env", symlinks=True)
    (packages,) = (tmp_path / "env").glob("lib/python*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    python, hetsync = tmp_path / "env" / "bin" / "python", tmp_path / "env" / "bin" / "hetsync"
    alone = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    run(python, "-m", "pip", "install", *alone, package, cwd=tmp_path)

    assert str(packages) in run(
        python, "-c", "import hetsync; print(hetsync.__file__)", cwd=tmp_path
    )
    run(hetsync, "init", cwd=tmp_path)
    # The two installs hold the same files, so one start of Ray is enough.
    backend = {"wheel": "ray", "git": "local"}[source]
    flags = "--json", "--out", "run", "--backend", backend, "--actors", 4
    summary = json.loads(run(hetsync, "run", "paper.toml", *flags, cwd=tmp_path))
    assert (summary["verdict"], summary["backend"]) == ("synchronized", backend)
    assert (tmp_path / "run" / "report.html").exists()


WITHOUT_POSIX = """
import os, pathlib, signal, sys
import psutil  # It picks its own code by the platform, which is still this one.

for name in ("fcntl", "resource", "pwd", "grp", "termios", "pymetis", "ray"):
    sys.modules[name] = None
for name in ("pread", "pwrite", "sched_getaffinity", "fork", "killpg", "setsid", "getuid"):
    vars(os).pop(name, None)
del signal.SIGKILL, signal.SIGHUP, signal.SIGALRM
open_anything = os.open

def open_no_folder(path, *arguments, **options):
    if os.path.isdir(path):
        raise PermissionError(13, "Permission denied", str(path))
    return open_anything(path, *arguments, **options)

os.open = open_no_folder
sys.modules.pop("shutil", None)  # Imported anew, it removes folders as it does on Windows.

from hetsync.cli import main
from hetsync.store.files import locked

assert main(["init"]) == main(["design", "paper.toml"]) == 0
run = ["run", sys.argv[1], "--backend", "local", "--actors", "2", "--out", "run", "--no-report"]
out = pathlib.Path("run")
out.mkdir()
with locked(out):
    assert main(run) == 2
    assert not any(out.iterdir())
assert main(run) == 0
(out / "summary.json").unlink()
assert main(["resume", "run", "--no-report"]) == 0
"""


def test_init_design_and_local_runs_need_nothing_that_windows_lacks(tmp_path):
    scenario = ring(checkpoint_every=20, faults=[{"kind": "kill", "agents": [1], "start": 30}])
    run(sys.executable, "-c", WITHOUT_POSIX, scenario.save(tmp_path), cwd=tmp_path)
    assert (tmp_path / "run" / "errors.csv").read_bytes() == errors_csv(local(scenario))


def test_the_folder_lock_is_an_flock_on_the_folder_as_in_earlier_releases(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    earlier = os.open(tmp_path, os.O_RDONLY)
    with locked(tmp_path), pytest.raises(BlockingIOError):
        fcntl.flock(earlier, fcntl.LOCK_EX | fcntl.LOCK_NB)
    fcntl.flock(earlier, fcntl.LOCK_EX | fcntl.LOCK_NB)
    with pytest.raises(BadInput, match="in use"), locked(tmp_path):
        pass
    os.close(earlier)
