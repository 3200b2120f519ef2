# Copy to ~/.config/dask/ or /etc/dask/ on every host, including the one that runs `lcn`.

# CHANGE 1: the scheduler's host, by a name or address that all the others can reach.
scheduler-address: tls://scheduler.example:8786

distributed:
  comm:
    require-encryption: true
    tls:
      # CHANGE 2: the folder, on these three lines, that holds this host's certificate.
      ca-file: /etc/dask/tls/authority.pem
      scheduler: &identity
        cert: /etc/dask/tls/host.pem
        key: /etc/dask/tls/host.key
      worker: *identity
      client: *identity
    timeouts:
      # A host that has been unreachable for this long is dropped, and its tasks go to the others.
      tcp: 30s
