site_name: gpu_tree
site_description: Batch option pricing on recombining trees
site_dir: build/site
exclude_docs: "*.py"

nav:
  - Home: index.md
  - tutorial.md
  - Guides:
      - from-quantlib.md
      - volatility.md
      - calibration.md
      - surfaces.md
      - markets.md
      - grids.md
      - live.md
      - positions.md
      - morning.md
      - conventions.md
      - convertibles.md
      - autocallables.md
      - employee-options.md
      - contracts.md
      - exercise.md
      - files.md
      - deploying.md
      - gpu.md
  - Reference:
      - api.md
      - columns.md
      - formats.md
  - Background:
      - method.md
      - accuracy.md
      - benchmarks.md
      - kernels.md
      - contributing.md

validation:
  omitted_files: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

extra_css:
  - style.css
