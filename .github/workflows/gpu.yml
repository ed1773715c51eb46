name: GPU

on:
  workflow_dispatch:
    inputs:
      cuda:
        description: The CuPy build that suits the runner's driver
        type: choice
        options: [cuda13, cuda12]
      earlier:
        description: The id of an earlier run to compare with
        required: false

permissions:
  contents: read
  actions: read

jobs:
  gpu:
    runs-on: [self-hosted, gpu]
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - if: inputs.earlier
        uses: actions/download-artifact@v4
        with:
          name: gpu-benchmarks
          path: build/earlier
          run-id: ${{ inputs.earlier }}
          github-token: ${{ github.token }}
      - run: make gpu-check
        env:
          CUDA: ${{ inputs.cuda }}
          EARLIER: ${{ inputs.earlier && 'build/earlier/benchmark.json' || '' }}
      - if: always()
        uses: actions/upload-artifact@v4
        with:
          name: gpu-benchmarks
          path: build/gpu
