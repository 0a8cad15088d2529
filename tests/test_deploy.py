import json
import shutil
import subprocess
import sys

import jsonschema
import pytest
import yaml
from support import ROOT, SHARED

import hetsync
from hetsync.cli import parser

DEPLOY = ROOT / "deploy"
SCHEMA = SHARED / "cases" / "rayjob-v1.schema.json"


def rayjob():
    return list(yaml.safe_load_all((DEPLOY / "rayjob.yaml").read_text()))[-1]


def closed(schema):
    """Kubernetes drops an unknown key in silence, so the test must refuse one."""
    if not isinstance(schema, dict):
        return schema
    schema = {key: closed(value) for key, value in schema.items()}
    is_record = schema.get("type") == "object" and "properties" in schema
    return {"additionalProperties": False} | schema if is_record else schema


@pytest.mark.skipif(not SCHEMA.exists(), reason="KubeRay's schema is not here")
def test_the_rayjob_fits_kuberays_schema():
    validator = jsonschema.Draft7Validator(closed(json.loads(SCHEMA.read_text())))
    validator.validate(job := rayjob())
    job["spec"]["rayClusterSpec"]["authOptions"] = {"mod": "token"}
    with pytest.raises(jsonschema.ValidationError):
        validator.validate(job)


def test_the_rayjob_matches_this_release():
    spec = rayjob()["spec"]
    cluster = spec["rayClusterSpec"]
    assert cluster["authOptions"] == {"mode": "token"}
    assert f"ray=={cluster['rayVersion']}" in (ROOT / "constraints.txt").read_text().split()
    (head,) = cluster["headGroupSpec"]["template"]["spec"]["containers"]
    assert head["image"] == f"hetsync:{hetsync.__version__}"
    scenario = parser().parse_args(spec["entrypoint"].split()[1:]).scenario
    assert (ROOT / scenario.removeprefix("/src/")).is_file()


@pytest.mark.skipif(not shutil.which("shellcheck"), reason="ShellCheck is not installed")
def test_the_shell_scripts_pass_shellcheck():
    line = ["shellcheck", DEPLOY / "slurm.sh", ROOT / ".ci" / "run"]
    assert subprocess.run(line, timeout=60).returncode == 0


def test_the_compose_file_fits_its_specification():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    assert subprocess.run([*check, DEPLOY / "compose.yaml"], timeout=60).returncode == 0
