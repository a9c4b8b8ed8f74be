# The manual as a site. Build it with `make docs`; docs/site/ holds what the build needs.
site_name: dstc-relay
site_description: A two-way relay link on which both nodes transmit at the same time
site_dir: build/docs
strict: true
exclude_docs: /site/*.py

nav:
  - Start:
      - index.md
      - tutorial.md
      - glossary.md
  - Guides:
      - Measure:
          - sweeps.md
          - delay.md
          - emulated-air.md
          - measured-channels.md
          - recordings.md
          - monitor.md
      - Try your own ideas:
          - parts.md
          - extending.md
          - datasets.md
          - code-analysis.md
          - code-search.md
          - contributing.md
      - Run a link:
          - data-ports.md
          - deployment.md
          - slow-hosts.md
          - security.md
          - hardware.md
          - testbed.md
  - Explanation:
      - architecture.md
      - timing.md
      - waveform.md
      - receivers.md
      - adaptation.md
      - diagnosis.md
      - paper.md
      - results.md
      - performance.md
  - Reference:
      - commands.md
      - configuration.md
      - library.md
      - api.md
      - formats.md
      - air-interface.md
      - link-layer.md
      - air-protocol.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy]
extra_css: [site/style.css]
extra_javascript: [site/search.js]

hooks: [docs/site/hooks.py]

plugins:
  - search:
      separator: '[\s\-=,;()\[\]]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [build/typing]
          options:
            extensions: [docs/site/docstrings.py]
            docstring_style: null
            filters: ["!^_"]
            group_by_category: false
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - mdx_truly_sane_lists
  - tables
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
