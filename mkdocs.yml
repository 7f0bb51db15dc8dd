# `make docs` builds the manual into site/, and `mkdocs serve` shows it as you edit.
site_name: qdwt
site_description: Directional wavelets for PyTorch
use_directory_urls: false # so that site/index.html also works as a file

nav:
  - Start:
      - Overview: index.md
      - Installing: installing.md
      - Tutorial: tutorial.md
      - Gallery: gallery.md
      - Moving over: migration.md
      - Upgrading: upgrading.md
  - The transform:
      - Which wavelet: wavelets.md
      - Compact and separable wavelets: compact.md
      - Coefficients: coefficients.md
      - Layers: layers.md
      - Blocks for networks: nn.md
      - Compiling and exporting: export.md
      - Performance: performance.md
      - GPUs: gpu.md
  - Pictures:
      - Denoising: denoising.md
      - Inverse problems: inverse-problems.md
      - Compression: compression.md
      - The command line: cli.md
      - Image files: files.md
  - Reference:
      - Results: results.md
      - All names: api.md
      - Transform: reference/transform.md
      - qdwt.nn: reference/nn.md
      - Denoiser and codec: reference/pictures.md
      - qdwt.plot: reference/plot.md
      - qdwt.banks: reference/banks.md
      - qdwt.banks.biorthogonal: reference/biorthogonal.md
      - Glossary: glossary.md
  - Inside:
      - Architecture: architecture.md
      - The paper: paper.md
      - The .qdw format: format.md
      - Contributing: contributing.md

exclude_docs: |
  __pycache__/
  *.py

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the site fetches nothing from elsewhere
  icon:
    logo: material/sine-wave
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: black
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: black

extra_css: [manual.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

hooks: [scripts/manual/pages.py]
watch: [README.md, CONTRIBUTING.md, qdwt]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/manual/docstrings.py]
            filters: ["!^_", "!^(solve|pair|extra_repr)$"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 100
            show_bases: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list
