name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        targets: [lint docs, demo test, containers]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # The runner has gcc, Chromium and Docker.
      - run: sudo apt-get update && sudo apt-get install -y mosquitto mosquitto-clients ngspice
      - run: make ${{ matrix.targets }}
