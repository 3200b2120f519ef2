name: Checks

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 4 * * 1"

permissions:
  contents: read

concurrency:
  group: ${{ github.event_name }}-${{ github.ref }}
  cancel-in-progress: true

# These runners lack the public graphs. Each step unsets CI, so that the tests that need them are skipped.
jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", stages: tests lint slow }
          - { python: "3.12", stages: tests }
          - { python: "3.13", stages: tests }
          - { python: "3.14", stages: tests install }
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: requirements.lock
      - run: env -u CI .ci/run ${{ matrix.stages }}

  system:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    container:
      image: python:3.11-bookworm
      options: --privileged --init # The tests make network namespaces and start Slurm.
    steps:
      - uses: actions/checkout@v5
      - run: env -u CI .ci/run system

  newest-dependencies:
    if: github.event_name == 'schedule'
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: truncate --size 0 requirements.lock
      - run: env -u CI .ci/run tests slow
