#!/bin/sh
# Runs the scheduler in the foreground, at the address in dask.yaml.
set -eu
address=$(dask config get scheduler-address)
case $address in
    tls://*) ;;
    *) echo "Dask's configuration has no tls:// scheduler-address. Install dask.yaml first." >&2; exit 2 ;;
esac

# The dashboard has no login, so it stays on loopback.
exec dask scheduler --host "$address" --dashboard-address 127.0.0.1:8787
