"""Runs and sweeps know which code they ran, and --overwrite loses nothing that a run reads."""

import errno
import importlib
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import hetsync
from hetsync.store import stored_code
from hetsync.usercode import syntax

LOCAL = "--backend local --no-report --ticks 25"
SWEEP = f"sweep ring.toml --vary run.tolerance=1,2 {LOCAL}"

HEAD = """
import numpy as np, hetsync
class Base(hetsync.HuLiang):
    def pull(self, own, heard):
        return self.gain() * super().pull(own, heard)
"""
LAW = "class Law(Base):\n    def gain(self): return "


@pytest.fixture(autouse=True)
def files(command):
    for name in ("law.py", "helper.py", "ring.toml"):
        shutil.copy(Path(__file__).with_name("format_1") / name, ".")


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def in_notebook(definition, value=0.5):
    """The class, defined cell by cell in a `__main__` that has no file."""
    scope = {"__name__": "__main__"}
    for cell in (HEAD, definition.replace("VALUE", str(value))):
        exec(cell, scope)
    return scope["Law"]


def sweep(protocol, **options):
    scenario = hetsync.load("ring.toml", {"run.precision": "float64"})
    options |= {"backend": "local", "report": False, "quiet": True}
    return hetsync.sweep(scenario, {"run.ticks": [3]}, 1, "d", protocol=protocol, **options)


def test_a_sweep_refuses_an_edited_helper(command):
    assert command(f"{SWEEP} --protocol law.py:Law")[0] == 0
    write({"helper.py": "GAIN = 0.25\n"})
    status, _, said = command(f"{SWEEP} --protocol law.py:Law")
    assert (status, "helper.py" in said, "--same-protocol" in said) == (2, True, True)


def test_resume_and_trace_refuse_an_edited_helper(command):
    command(f"run ring.toml {LOCAL} --protocol law.py:Law --out d")
    before = Path("d/errors.csv").read_bytes()
    Path("d/summary.json").unlink()
    write({"helper.py": "GAIN = 0.2\n"})  # Of the same size, and perhaps in the same second.
    for line in ("resume d --no-report", "trace d --agent 0"):
        assert "helper.py has changed" in command(line)[2]
        assert "change in helper.py" in command(f"{line} --protocol law.py:Law")[2]
    assert command("resume d --no-report --protocol d/protocol.py:Law")[0] == 0
    assert Path("d/errors.csv").read_bytes() == before


def test_a_harmless_change_can_be_vouched_for(command):
    command(f"run ring.toml {LOCAL} --protocol law.py:Law --out d")
    source, line = Path("law.py").read_text(), "trace d --agent 0 --protocol law.py:Law"
    write(
        {
            "law.py": source.replace(
                "        c =", '        """Words."""\n\n        # More.\n        c ='
            )
        }
    )
    assert command(line)[0] == 0
    write({"law.py": source.replace("        c =", "        print(own.tick)\n        c =")})
    assert (command(line)[0], command(f"{line} --same-protocol")[0]) == (2, 0)


def test_a_class_with_no_file_is_known_by_its_results():
    definition = "memo = {}\n" + LAW + "memo.setdefault('g', VALUE)"
    assert sweep(in_notebook(definition)).rows == sweep(in_notebook(definition)).rows
    with pytest.raises(hetsync.BadInput, match=r"departs.*another result"):
        sweep(in_notebook(definition, 0.45))
    sweep(in_notebook(definition, 0.45), same_protocol=True)


def test_a_refusal_does_not_outlast_the_class_that_was_refused():
    definition = LAW + "0.5\n    sends = "
    assert sweep(in_notebook(definition + "('unknown',)")).rows[0]["verdict"] == "bad_input"
    assert sweep(in_notebook(definition + "()")).rows[0]["final_error"] > 0


def test_the_helpers_of_a_factorys_class_are_checked(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    make = "def make():\n class Law(Base):\n  gain = limits.gain\n return Law"

    def fresh(limits):
        write({"factory.py": f"{HEAD}import limits\n{make}", "limits.py": limits})
        law = importlib.import_module("factory").make()
        try:
            return sweep(law)
        finally:
            del sys.modules["factory"], sys.modules["limits"]

    assert fresh("def gain(self): return min(0.5, 1)").rows
    with pytest.raises(hetsync.BadInput, match=r"change in limits\.py"):
        fresh("def gain(self): return min(0.5, 20)")


@pytest.mark.parametrize(
    "gain", ["float(np.loadtxt('g.txt'))", "np.random.default_rng(1).uniform(0.8, 1)"]
)
def test_an_unchanged_sweep_is_recognised_in_any_layout(gain, computed):
    write({"g.txt": "0.5", "a.py": HEAD + LAW + gain})
    first = sweep("a.py:Law")
    write({"a.py": f'"""Words."""\n{HEAD}\n# More.\n{LAW}(\n{gain}\n)'})
    assert sweep("a.py:Law").rows == first.rows
    assert len(computed) == 2


def test_a_changed_data_file_is_noticed(command):
    write({"g.txt": "0.5", "a.py": f"{HEAD}G = np.loadtxt('g.txt').item()\n{LAW}G"})
    sweep("a.py:Law")
    command(f"run ring.toml {LOCAL} --protocol a.py:Law --out r")
    Path("r/summary.json").unlink()
    write({"g.txt": "0.49"})
    with pytest.raises(hetsync.BadInput, match="another result"):
        sweep("a.py:Law")
    status, _, said = command("resume r --no-report")
    assert (status, "departs" in said) == (2, True)
    write({"g.txt": "0.5"})
    assert command("resume r --no-report")[0] == 0


def test_an_edit_during_a_run_does_not_reach_it():
    late = (
        "def f():\n    open('late.py', 'w').write('G = 0.1')\n    import late\n    return late.G\n"
    )
    write({"late.py": "G = 0.5", "a.py": f"{HEAD}{late}{LAW}f()"})
    edited = sweep("a.py:Law").rows
    assert Path("d/protocol_modules/late.py").read_text() == "G = 0.5"
    shutil.rmtree("d")
    assert sweep(in_notebook(LAW + "0.5")).rows == edited


SYNTAX = """
class A(B, metaclass=C):
    def f(self, a, /, b=0, *c, d: int = None, **e):
        return [f"{a!r:>{b}} {{x}}" "y" f"{c:{d}.{e}f}", lambda: 0, u"é", b"", -1.0, ...]
"""


def test_the_syntax_hash_sees_every_change_of_meaning():
    changes = [
        ("0,", "False,"),
        ("0,", "0.0,"),
        ("!r", ""),
        ('"y"', '"y "'),
        ("None", "0"),
        ("/, ", ""),
    ]
    texts = [SYNTAX, *(SYNTAX.replace(*change) for change in changes)]
    assert len({syntax.syntax_hash(text.encode()) for text in texts}) == len(texts)


def test_the_syntax_hash_is_the_same_under_every_python():
    """Folders hold such hashes. This one was computed under Python 3.11, 3.12 and 3.13."""
    assert syntax.syntax_hash(SYNTAX.encode()).startswith("1cff3a50161b37ff")


LAYOUTS = {
    "from": {"a/law.py": f"{HEAD}from values import G\n{LAW}G", "a/values.py": "G = VALUE"},
    "lazy": {
        "a/law.py": f"{HEAD}def f():\n    import values\n    return values.G\n{LAW}f()",
        "a/values.py": "G = VALUE",
    },
    "package": {
        "a/law.py": f"{HEAD}import lib.deep\n{LAW}lib.deep.f()",
        "a/lib/__init__.py": "",
        "a/lib/deep.py": "def f():\n    from . import values\n    return values.G",
        "a/lib/values.py": "G = VALUE",
    },
    "folder": {
        "a/law.py": f"{HEAD}from sub import v\n{LAW}getattr(v, 'g'.upper())",
        "a/sub/v.py": "G = VALUE",
    },
    "base": {
        "a/law.py": "import parent\nclass Law(parent.Law): pass",
        "a/parent.py": HEAD + LAW + "VALUE",
    },
    "relative": {
        "a/law.py": f"{HEAD}from .values import G\n{LAW}G",
        "a/__init__.py": "",
        "a/values.py": "G = VALUE",
    },
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_the_files_beside_a_protocol_are_run_copied_and_checked(layout, command):
    def run(value, out):
        write({name: text.replace("VALUE", value) for name, text in layout.items()})
        assert command(f"run ring.toml {LOCAL} --protocol a/law.py:Law --out", out)[0] == 0
        return hetsync.open_run(out)

    first = run("0.5", "d")
    trace = first.trace(0, (0, 3))
    assert run("0.2", "e").final_error != first.final_error
    with pytest.raises(hetsync.BadInput, match="has changed") as refusal:
        hetsync.open_run("d").trace(0)
    with pytest.raises(hetsync.BadInput, match="departs"):
        first.trace(0, protocol="a/law.py:Law")
    assert first.trace(0, (0, 3), protocol=str(refusal.value).split()[-1]) == trace


def test_a_helper_imported_before_an_edit_is_read_again(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    importlib.import_module("helper")
    write({"helper.py": "GAIN = 0.2\n"})
    with pytest.warns(UserWarning, match="reads helper again"):
        sweep("law.py:Law")
    assert sys.modules["helper"].GAIN == 0.2


def test_two_protocols_keep_their_own_helpers_of_one_name():
    for folder, value in (("a", "0.5"), ("b", "0.2")):
        files = LAYOUTS["lazy"].items()
        write({folder + name[1:]: text.replace("VALUE", value) for name, text in files})
    scenario, names = hetsync.load("ring.toml", {"run.ticks": 5}), ["a/law.py:Law", "b/law.py:Law"]
    rows = hetsync.compare(scenario, names, backend="local", quiet=True).rows
    alone = [hetsync.run(scenario, protocol=name, backend="local").final_error for name in names]
    assert [row["final_error"] for row in rows] == alone != alone[::-1]


def test_a_folders_scenario_recalls_its_protocol(command):
    command(f"run ring.toml {LOCAL} --protocol law.py:Law --out d")
    said = command(f"run d/scenario.toml {LOCAL}")[2]
    assert "protocol Law" in said
    assert "--protocol" in said
    assert "Law" not in command(f"run d/scenario.toml {LOCAL} --protocol hu_liang")[2]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_overwrite_keeps_the_protocol_and_the_scenario_that_it_reads(command):
    command(f"run ring.toml {LOCAL} --protocol law.py:Law --out d")
    for name in ("law.py", "helper.py"):
        Path(name).unlink()
    before = contents("d")
    again = f"run d/scenario.toml --out d --overwrite --protocol d/protocol.py:Law {LOCAL}"
    assert command(again)[0] == 0
    assert contents("d").keys() == before.keys()
    for name in ("protocol.py", "protocol_modules/helper.py", "scenario.toml", "errors.csv"):
        assert Path("d", name).read_bytes() == before[Path("d", name)]
    assert "inside the folder" in command("trace d --agent 0")[2]
    assert "replaced-1" in command(f"{again} --set run.tolerance=1")[2]
    assert Path("d/replaced-1/scenario.toml").read_bytes() == before[Path("d/scenario.toml")]
    assert hetsync.open_run("d").scenario.run.tolerance == 1


def test_overwrite_keeps_data_files(command):
    line = f"run ring.toml {LOCAL} --out d --overwrite"
    command(line)
    Path("d/figures").mkdir()
    for name in ("d/figures/xi.npy", "d/means.npy"):
        np.save(name, np.arange(8.0).reshape(4, 2))
    before = contents("d")
    assert "would also replace it" in command(line, "--set", "agents.xi.file=d/means.npy")[2]
    assert contents("d") == before
    assert command(line, "--set", "agents.xi.file=d/figures/xi.npy")[0] == 0
    assert Path("d/figures/xi.npy").exists()


def test_a_failure_while_overwriting_loses_nothing(command, monkeypatch):
    command(f"run ring.toml {LOCAL} --protocol law.py:Law --out d")
    before = contents("d")

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(stored_code, "replace_file", full)
    line = f"run d/scenario.toml --out d --overwrite --protocol d/protocol.py:Law {LOCAL} --seed 3"
    assert command(line)[0] == 1
    assert contents("d") == before


def test_opening_a_folder_runs_none_of_its_code(command):
    command(f"{SWEEP} --protocol law.py:Law --out d")
    manifest = Path("d/sweep.json")
    manifest.write_text(manifest.read_text().replace("law.py", "d/protocol.py"))
    for name in ("_protocol_law", "_protocol_protocol"):
        sys.modules.pop(name, None)
    assert hetsync.open_study("d").rows
    assert "inside the folder" in command("resume d")[2]
    assert not {"_protocol_law", "_protocol_protocol"} & set(sys.modules)


@pytest.mark.parametrize(("module", "root"), [("a.b", "d"), ("d.a.b", ".")])
def test_a_manifest_cannot_lead_an_import_into_its_folder(command, module, root):
    command(f"run ring.toml {LOCAL} --protocol law.py:Law --out d")
    write({"d/a/b.py": "open('ran', 'w').close()"})
    manifest = json.loads(Path("d/run.json").read_text())
    record = manifest["protocol"]
    record["modules"][module] = record["modules"][record["module"]]
    record |= {"module": module, "roots": [str(Path(root).absolute())]}
    Path("d/run.json").write_text(json.dumps(manifest))
    assert "inside the folder" in command("trace d --agent 0")[2]
    assert not Path("ran").exists()


@pytest.mark.parametrize("name", ["lab.laws:Law", "lab:Law"])
def test_a_class_in_a_package_is_found_again_from_another_folder(command, monkeypatch, name):
    write({"lab/__init__.py": "from .laws import Law", "lab/laws.py": HEAD + LAW + "0.5"})
    assert command(f"run ring.toml {LOCAL} --protocol {name} --out d")[0] == 0
    for module in ("lab", "lab.laws"):
        del sys.modules[module]
    monkeypatch.chdir("d")
    assert command("trace . --agent 0")[0] == 0
    assert command("trace . --agent 0 --protocol protocol_modules/lab/laws.py:Law")[0] == 0
