# `make docs` builds the manual into site/. Its pages load nothing from the network.
site_name: hetsync
use_directory_urls: false # so that site/index.html opens from the disk

theme:
  name: readthedocs
  highlightjs: false # it would come from a CDN; Pygments does the work at build time
  navigation_depth: 3
extra_css: [site/style.css]
hooks: [docs/site/links.py]
exclude_docs: |
  /site/*.py
  __pycache__/

nav:
  - Start:
      - index.md
      - install.md
      - tutorial.md
      - glossary.md
  - Experiments:
      - running.md
      - scenario.md
      - graphs.md
      - design.md
      - plants.md
      - faults.md
      - margins.md
      - recorded.md
      - live.md
      - results.md
      - studies.md
      - precision.md
      - clusters.md
  - Protocols:
      - protocols.md
      - protocol-code.md
      - elected.md
  - Reference:
      - api.md
  - Internals:
      - architecture.md
      - design-internals.md
      - precision-internals.md
      - code-internals.md
      - formats.md
      - limits.md
      - performance.md
      - repository/CONTRIBUTING.md

validation:
  omitted_files: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.betterem # so that r* and A* start no emphasis
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/docstrings.py]
            preload_modules: [agents, coordinator, protocols]
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
