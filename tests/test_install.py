"""The wheel, and an install from a git URL, each do the main job outside the checkout."""

import json
import shutil
import site
import subprocess
import sys
import venv

import pytest
from support import ROOT


def run(*line, cwd=None):
    done = subprocess.run(
        list(map(str, line)), cwd=cwd, capture_output=True, text=True, timeout=180
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_papers_example(source, tmp_path):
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
    summary = json.loads(run(hetsync, "run", "paper.toml", "--json", "--out", "run", cwd=tmp_path))
    assert (summary["verdict"], summary["backend"], summary["actors"]) == ("synchronized", "ray", 4)
    assert (tmp_path / "run" / "report.html").exists()
