name: Newest Numba

# A pass means that the upper bound on Numba in pyproject.toml can be raised to the version that ran.
on:
  schedule:
    - cron: "17 5 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  newest:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: make .venv/.dev
      - run: .venv/bin/pip install --upgrade numba
      - run: make test
