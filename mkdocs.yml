site_name: cvxprecode
site_description: MIMO precoder designs as closed forms and cvxpy models, checked against each other
use_directory_urls: false # so that the built site also opens from disk

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

nav:
  - Overview: index.md
  - lessons.md
  - Guide:
      - results.md
      - models.md
      - judging.md
      - constraints.md
      - large-arrays.md
      - channels.md
      - files.md
      - cli.md
      - simulation.md
      - own-design.md
  - Designs:
      - designs/robust-fir.md
      - designs/structured-wcra.md
      - designs/block-diagonalization.md
      - designs/sum-rate.md
      - designs/widely-linear.md
      - designs/partial-response.md
      - designs/wideband.md
      - designs/capacity.md
      - designs/multi-user.md
      - designs/weighted-sum-rate.md
      - designs/broadcast-capacity.md
      - designs/multicast.md
      - designs/robust-min-power.md
  - The papers:
      - reproduction.md
      - corrections.md
      - references.md
  - Reference:
      - api.md
      - benchmarks.md
      - limits.md
      - architecture.md

exclude_docs: |
  *.py
  __pycache__/
extra_css: [theme/style.css]
hooks: [docs/theme/maths.py]
watch: [cvxprecode]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/theme/reference.py]
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
            filters: ["!^_"]
            heading_level: 3
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_labels: false
