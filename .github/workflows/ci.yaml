name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    strategy:
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # Earlier releases are installed from the history.
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: make lint test test-processes test-upgrade test-libraries install-test

  # These install Debian's packages, and make namespaces and mounts of their own.
  debian:
    runs-on: ubuntu-24.04
    container:
      image: python:3.11-bookworm
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
      - run: make test-console test-monitoring test-proxy compatibility chaos-short

  cluster:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # Earlier releases are installed from the history.
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: azure/setup-helm@v4
      - uses: helm/kind-action@v1
        with:
          registry: true
          registry_name: kind-registry
          registry_port: 5001
      - run: make e2e E2E_KUBECONFIG="$HOME/.kube/config" E2E_REGISTRY=localhost:5001
