name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: bash .ci/run
      - name: Keep the benchmark results
        if: always()
        uses: actions/upload-artifact@v4
        with:
          name: asv-results
          path: .asv/check
          include-hidden-files: true
