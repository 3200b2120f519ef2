#!/bin/sh
# Runs this host's worker in the foreground. It finds the scheduler through dask.yaml.
set -eu

# CHANGE 3: the cores and the memory that the worker may use.
threads=8
memory=16GiB

# One process a host, because a process's threads share its copy of p.
exec dask worker --nworkers 1 --nthreads "$threads" --memory-limit "$memory" \
    --no-dashboard --dashboard-address 127.0.0.1:0
