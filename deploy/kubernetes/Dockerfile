# One image for the driver, the scheduler and the workers. Build it at the root of the repository:
#
#     docker build -f deploy/kubernetes/Dockerfile -t REGISTRY/lcn-dist:TAG .

FROM python:3.11-slim AS build
WORKDIR /source
COPY LICENSE README.md pyproject.toml requirements.lock ./
COPY lcn_dist lcn_dist
RUN python -m venv /opt/lcn && /opt/lcn/bin/pip install --no-cache-dir -c requirements.lock ".[s3]"

FROM python:3.11-slim
COPY --from=build /opt/lcn /opt/lcn
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp lcn
# Everything that is written goes under /tmp, so the rest can be read-only.
ENV PATH=/opt/lcn/bin:$PATH HOME=/tmp NUMBA_CACHE_DIR=/tmp/numba PYTHONUNBUFFERED=1
# By number, or Kubernetes cannot tell that it is not root.
USER 10001:10001
WORKDIR /tmp
CMD ["lcn", "--help"]
