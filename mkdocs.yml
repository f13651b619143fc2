site_name: pp_facts
site_description: Which FACTS devices to build, where, how large, and whether they pay
site_dir: build/site
strict: true
use_directory_urls: false  # so that the site opens from a folder too
exclude_docs: |
  *.py
  __pycache__
hooks: [docs/hooks.py]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false  # the pages load nothing from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [site.css]

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - studies.md
      - scenarios.md
      - outages.md
      - economics.md
      - equipment.md
      - storage.md
      - long-runs.md
      - transfer.md
      - devices.md
      - networks.md
      - psse.md
      - pypsa.md
      - plots.md
      - command-line.md
      - troubleshooting.md
      - upgrading.md
  - Explanations:
      - limits.md
      - preventive.md
      - prices.md
      - methods.md
      - solvers.md
      - The papers: papers.md
      - benchmarks.md
      - architecture.md
  - Reference:
      - reference/studies.md
      - reference/results.md
      - reference/scenarios.md
      - reference/devices.md
      - reference/analyses.md
      - reference/networks.md
      - reference/search.md
      - reference/plots.md
      - reference/command-line.md
      - files.md
