"""A fit on workers in network namespaces, behind an S3 server, with a delay on every worker's link.

For each sweep it sets the history's bytes beside those that the workers' interfaces received. It needs root,
iproute2, Debian's vde-switch and vde-wirefilter, and the system-test extra. Nothing leaves the namespaces.
"""

import argparse
import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas
from measure import scratch, verdict
from namespaces import SWITCH_ADDRESS, network_in
from s3_server import BUCKET, serving

GRAPH, RUN = f"s3://{BUCKET}/graph", f"s3://{BUCKET}/run"
SCHEDULER = f"tcp://{SWITCH_ADDRESS}:8786"


def drive(options):
    """Inside the network. After each sweep it waits until the interfaces have been read."""
    from distributed import Client

    import lcn_dist as lcn
    from lcn_dist.fitting import driver

    def tell(sweep):
        print(json.dumps(vars(sweep)), flush=True)
        sys.stdin.readline()

    driver.CHECKPOINT_SECONDS = 10**6  # The history does not count a checkpoint's bytes.
    lcn.simulate_communities(GRAPH, nodes=options.nodes)
    # The start is made here, so that the workers' time goes to the sweeps.
    lcn.fit(GRAPH, out=RUN, levels=1, max_iter=0, smooth_width=0, tol=0, rtol=0)
    with Client(SCHEDULER, timeout=120) as client:
        client.wait_for_workers(options.workers, timeout=600)
        lcn.resume(RUN, max_iter=options.sweeps, client=client, callback=tell)


def measure_sweeps(options, folder):
    with (
        network_in(folder) as network,
        serving(network.switch.folder, SWITCH_ADDRESS, network.switch.prefix) as store,
    ):
        hosts = [network.add_host(f"w{number}") for number in range(options.workers)]
        quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

        def start(host, role, *arguments):
            command = [
                sys.executable,
                "-m",
                f"distributed.cli.dask_{role}",
                "--host",
                host.address,
                *quiet,
                *arguments,
            ]
            network.start(host, command, store.environment, stderr=subprocess.DEVNULL)

        start(network.switch, "scheduler")
        for host in hosts:
            if options.delay:
                network.delay(host, options.delay)
            start(host, "worker", SCHEDULER, "--nthreads", 1, "--memory-limit", "2GiB", "--no-nanny")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        process = network.start(
            network.switch, [sys.executable, __file__, *sys.argv[1:], "--drive"], store.environment, **pipes
        )
        for line in process.stdout:
            yield json.loads(line) | {
                "interfaces": sum(host.bytes_in for host in hosts),
                "requests": len(store.requests()),
            }
            print(file=process.stdin, flush=True)
        if process.wait():
            sys.exit("The fit failed.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=8)
    parser.add_argument("--nodes", type=int, default=1_000_000)
    parser.add_argument("--sweeps", type=int, default=5)
    parser.add_argument(
        "--delay", type=float, default=2, help="milliseconds, each way, on each worker's link"
    )
    parser.add_argument("--drive", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.drive:
        drive(options)
        sys.exit()
    if options.delay and not shutil.which("wirefilter"):
        parser.error("a delay needs vde-switch and vde-wirefilter. Install them, or give --delay 0")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the servers end too.
    with scratch() as folder:
        table = pandas.DataFrame(measure_sweeps(options, folder))
    # The first sweep's counters also hold the ordering of the graph.
    table[["interfaces", "requests"]] = table[["interfaces", "requests"]].diff()
    counted = table["bytes_read"] + table["bytes_received"]
    table["copies of p"] = counted / (8 * (options.nodes + table["entries"].shift()))
    table["ratio"] = table["interfaces"] / counted
    shown = [
        "sweep",
        "seconds",
        "bytes_read",
        "bytes_received",
        "copies of p",
        "interfaces",
        "ratio",
        "requests",
    ]
    print(table[shown][1:].round(2).to_string(index=False))
    ratio = np.median(table["ratio"][1:])
    sys.exit(
        not verdict(
            f"the interfaces received {ratio:.2f} times the bytes counted; at most 1.25", 1 <= ratio <= 1.25
        )
    )
