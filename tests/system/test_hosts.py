"""The files in deploy/hosts, used as their README says, on hosts that share only an object store."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

import lcn_dist as lcn
from benchmarks.namespaces import SWITCH_ADDRESS, Network, network_in
from benchmarks.s3_server import BUCKET, Server, serving
from tests.faults.support import ROOT, wait_until
from tests.oracles import bits, planted_edges

pytestmark = pytest.mark.system

FILES = ROOT / "deploy" / "hosts"
OPTIONS = {"channels": 30, "width": 4, "smooth_width": 5, "panels": 2, "max_iter": 5, "tol": 0, "rtol": 0}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in OPTIONS.items()]


def change(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


@dataclass
class Site:
    network: Network
    store: Server
    hosts: dict

    @property
    def scheduler(self):
        return f"tls://{self.hosts['scheduler'].address}:8786"

    def install(self, name, certificates):
        """The README's steps, with its three changes."""
        host = self.hosts[name]
        shutil.copytree(FILES, host.folder, dirs_exist_ok=True)
        shutil.copytree(certificates / name, host.folder / "tls")
        change(host.folder / "dask.yaml", "tls://scheduler.example:8786", self.scheduler)
        change(host.folder / "dask.yaml", "/etc/dask/tls", f"{self.network.home}/tls")
        change(host.folder / "start-worker.sh", "threads=8\nmemory=16GiB", "threads=1\nmemory=2GiB")
        (host.folder / ".config/dask").mkdir(parents=True)
        shutil.move(host.folder / "dask.yaml", host.folder / ".config/dask")

    def start(self, name, *command):
        environment = {k: v for k, v in self.store.environment.items() if not k.startswith("DASK_")}
        environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
        with open(self.hosts[name].folder / "log", "w") as log:
            return self.network.start(
                self.hosts[name], command, environment, stdout=subprocess.PIPE, stderr=log
            )

    def log(self, name):
        return (self.hosts[name].folder / "log").read_text()

    def run(self, name, *command):
        process = self.start(name, *command)
        process.communicate(timeout=300)
        return process.returncode, self.log(name)

    def copy(self, direction, source, target):
        script = f"import s3fs; s3fs.S3FileSystem().{direction}({source!r}, {target!r}, recursive=True)"
        status, log = self.run("driver", "python", "-c", script)
        assert status == 0, log


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with (
        network_in(folder) as network,
        serving(network.switch.folder, SWITCH_ADDRESS, network.switch.prefix) as store,
    ):
        names = ["scheduler", "worker1", "worker2", "driver"]
        site = Site(network, store, {name: network.add_host(name) for name in [*names, "stranger"]})
        for authority, holders in (("ours", names), ("theirs", ["stranger"])):
            certificates = network.switch.folder / authority
            subprocess.run([FILES / "make-certificates.sh", certificates, *holders], check=True)
            for name in holders:
                site.install(name, certificates)
        # The stranger trusts the scheduler, so that it is the scheduler that refuses.
        shutil.copy(network.switch.folder / "ours/authority.pem", site.hosts["stranger"].folder / "tls")
        site.start("scheduler", "./start-scheduler.sh")
        wait_until(lambda: "Scheduler at" in site.log("scheduler"))
        for name in ("worker1", "worker2"):
            site.start(name, "./start-worker.sh")
        wait_until(lambda: all("Registered to" in site.log(name) for name in ("worker1", "worker2")))
        yield site


def test_the_hosts_share_no_folder(site):
    simulate = ["lcn", "simulate", "channels", "--nodes", 100, "-k", 4, "-o", "graph"]
    status, log = site.run("driver", *simulate, "--scheduler", site.scheduler)
    assert status == 2
    assert "and 1 more cannot see" in log


def test_only_the_tls_ports_are_open_to_other_hosts(site):
    for name, ports in (("scheduler", 1), ("worker1", 2)):  # A worker has a nanny.
        listing = subprocess.check_output([*site.hosts[name].prefix, "ss", "-Hltn"], text=True)
        addresses = [line.split()[3] for line in listing.splitlines()]
        exposed = {address.rpartition(":")[2] for address in addresses if not address.startswith("127.")}
        assert len(exposed) == ports
        assert all(f"tls://{site.hosts[name].address}:{port}" in site.log(name) for port in exposed)


@pytest.mark.parametrize("case", ["no configuration", "no certificate", "another authority", "no TLS"])
def test_a_client_without_our_certificate_is_refused(site, case):
    variables = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2s"}
    if case == "no certificate":
        variables |= {f"DASK_DISTRIBUTED__COMM__TLS__CLIENT__{part}": "None" for part in ("CERT", "KEY")}
    if case in ("no configuration", "no TLS"):
        variables["HOME"] = "/nonexistent"
    address = site.scheduler.replace("tls", "tcp") if case == "no TLS" else site.scheduler
    settings = [f"{name}={value}" for name, value in variables.items()]
    simulate = ["lcn", "simulate", "channels", "--nodes", 100, "-k", 4, "-o", f"s3://{BUCKET}/refused"]
    clients = site.log("scheduler").count("Receive client connection")
    status, log = site.run("stranger", "env", *settings, *simulate, "--scheduler", address)
    assert status == 1
    (line,) = log.splitlines()
    assert line.startswith(f"Error: Cannot connect to the Dask scheduler {address}")
    assert "distributed.comm.tls" in line
    assert site.log("scheduler").count("Receive client connection") == clients


def test_a_run_outlives_a_link_cut_mid_sweep(site):
    driver, cut_off = site.hosts["driver"], site.hosts["worker2"]
    edges = driver.folder / "edges.csv"
    edges.write_text("".join(f"{a},{b}\n" for a, b in planted_edges(3000, 30, 16)))
    site.copy("put", "edges.csv", f"{BUCKET}/edges.csv")

    site.store.set_faults(held=f"{cut_off.address} .*/fit-[2-5]-.*/value/")
    places = [f"s3://{BUCKET}/edges.csv", "-o", f"s3://{BUCKET}/run", "--scheduler", site.scheduler]
    fit = site.start("driver", "lcn", "fit", *places, *FLAGS, "--json")
    site.store.wait_for_a_held_write(fit)
    site.network.cut(cut_off)
    before = len(site.store.requests())
    site.store.set_faults()
    summary, _ = fit.communicate(timeout=300)

    assert fit.returncode == 0, site.log("driver")
    assert "on 2 workers" in site.log("driver")
    assert json.loads(summary)["stop_reason"] == "max_iter"
    writers = {request["client"] for request in site.store.requests()[before:] if request["kind"] == "PUT"}
    assert writers == {driver.address, site.hosts["worker1"].address}
    site.copy("get", f"{BUCKET}/run", "run")
    assert bits(lcn.load(driver.folder / "run")) == bits(lcn.fit(edges, **OPTIONS))
