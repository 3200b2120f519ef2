"""deploy/kubernetes, without Kubernetes or Docker: schemas, a linter, and the pods' commands as processes."""

import re
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import yaml

from tests.system.long_fit import ENDLESS, LongFit
from tests.system.sandbox import ROOT, sandbox

pytestmark = pytest.mark.system

MANIFEST = (ROOT / "deploy/kubernetes/fit.yaml").read_text()
DOCKERFILE = (ROOT / "deploy/kubernetes/Dockerfile").read_text()
OPERATOR = Path(sys.prefix) / "share/dask-operator"  # From .ci/install-system.


def closed(schema):
    """A definition leaves it to the API server to reject fields that it does not name."""
    schema = dict(schema)
    if "properties" in schema:
        schema["properties"] = {name: closed(part) for name, part in schema["properties"].items()}
        schema["additionalProperties"] = False
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            schema[key] = closed(schema[key])
    return schema


def pods_of(job):
    cluster = job["spec"]["cluster"]["spec"]
    parts = {"driver": job["spec"]["job"], "scheduler": cluster["scheduler"], "worker": cluster["worker"]}
    return {name: part["spec"] for name, part in parts.items()}


@pytest.fixture(scope="module")
def validate():
    import jsonschema
    import kubernetes_validate

    (definition,) = OPERATOR.glob("**/crds/daskjob.yaml")
    published = yaml.load(definition.read_text(), yaml.CSafeLoader)["spec"]
    (version,) = published["versions"]
    schema = closed(version["schema"]["openAPIV3Schema"])
    schema["properties"] |= {
        "apiVersion": {"enum": [f"{published['group']}/{version['name']}"]},
        "kind": {"enum": [published["names"]["kind"]]},
        "metadata": {},
    }

    def validate(text):
        job, *others = yaml.safe_load_all(text)
        jsonschema.Draft4Validator(schema).validate(job)
        for resource in others:
            kubernetes_validate.validate(resource, "1.33", strict=True)

    return validate


def test_the_manifest_meets_the_published_schemas(validate):
    validate(MANIFEST)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("restartPolicy", "restartPolcy"),
        ("replicas", "replica"),
        ("readOnlyRootFilesystem", "readOnlyRootFileSystem"),
        ("targetPort", "targetport"),
        ("policyTypes", "policyType"),
        ("8786, protocol", "high, protocol"),
        ("kind: DaskJob", "kind: DaskJobs"),
    ],
)
def test_a_misspelling_does_not(validate, right, wrong):
    from jsonschema import ValidationError

    with pytest.raises(ValidationError):
        validate(MANIFEST.replace(right, wrong))


def test_the_names_agree_and_nothing_is_exposed():
    job, settings, policy = yaml.safe_load_all(MANIFEST)
    name, service = job["metadata"]["name"], job["spec"]["cluster"]["spec"]["scheduler"]["service"]
    # The operator gives these labels to the pods, and this name to the service.
    ours = {"dask.org/cluster-name": name}
    address = f"tls://{name}-scheduler:{service['ports'][0]['port']}"
    assert (service["type"], service["selector"]) == ("ClusterIP", ours | {"dask.org/component": "scheduler"})
    assert policy["spec"]["podSelector"] == {"matchLabels": ours}
    assert policy["spec"]["ingress"] == [{"from": [{"podSelector": {"matchLabels": ours}}]}]

    user = re.search(r"^USER (\d+):", DOCKERFILE, re.MULTILINE)[1]
    for role, pod in pods_of(job).items():
        (container,) = pod["containers"]
        assert pod["securityContext"]["runAsUser"] == int(user) > 0
        assert set(container["resources"]["limits"]) == {"cpu", "memory"}
        assert {"configMapRef": {"name": settings["metadata"]["name"]}} in container["envFrom"]
        assert role == "scheduler" or {"name": "DASK_SCHEDULER_ADDRESS", "value": address} in container["env"]


def test_the_pods_commands_fit_over_tls_and_resume_after_a_restart(tmp_path):
    fit = LongFit(tmp_path)
    here = {
        "s3://my-bucket/graph.zarr": fit.graph,
        "s3://my-bucket/run.zarr": f"{fit.run}\n            - --channels={fit.channels}",
        "/etc/lcn-tls": tmp_path,
        "lcn-fit-scheduler": "127.0.0.1",
        "$(POD_IP)": "127.0.0.1",
        "$(DASK_WORKER_NAME)": "worker",
    }
    text = MANIFEST
    for old, new in here.items():
        text = text.replace(old, str(new))
    job, settings, _ = yaml.safe_load_all(text)

    def start(role, *more):
        (container,) = pods_of(job)[role]["containers"]
        variables = settings["data"] | {item["name"]: item.get("value", "") for item in container["env"]}
        command = [
            re.sub(r"\$\((\w+)\)", lambda name: variables[name[1]], word) for word in container["args"]
        ]
        return box.start(role, *command, *more, environment=variables)

    with sandbox(tmp_path) as box:
        manual = (ROOT / "docs/clusters.md").read_text()
        box.run("sh", "-c", re.search(r"^openssl req .*", manual, re.MULTILINE)[0])
        driver = start("driver", *fit.rules(ENDLESS))
        start("worker")
        start("scheduler")
        box.wait_for(fit.saved_sweeps)
        psutil.Process(driver.pid).children()[0].kill()
        driver.wait()
        sweeps = fit.saved_sweeps() + 5
        assert start("driver", *fit.rules(sweeps)).wait(240) == 0
    assert "Resuming" in (tmp_path / "driver.log").read_text()
    fit.assert_equals_local(sweeps)


def test_the_dockerfile_passes_the_linter_and_copies_what_exists():
    def lint(text):
        command = [Path(sys.executable).with_name("hadolint"), "--failure-threshold", "style", "-"]
        return subprocess.run(command, input=text, capture_output=True, text=True)

    passed = lint(DOCKERFILE)
    assert passed.returncode == 0, passed.stdout
    assert "DL3002" in lint(DOCKERFILE + "USER root\n").stdout
    copied = " ".join(re.findall(r"^COPY (?!--)(.*) \S+$", DOCKERFILE, re.MULTILINE)).split()
    assert copied
    assert [name for name in copied if not (ROOT / name).exists()] == []
