site_name: haps-env
site_description: A multi-agent RL environment for beamforming from a high-altitude platform
strict: true
use_directory_urls: false  # so that the site also opens from the disk
exclude_docs: "*.py"
hooks: [docs/hooks.py]
extra_css: [site.css]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false  # nothing is fetched from elsewhere
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
      include_requirejs: false
      custom_mathjax_url: ""
      cache: false
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            members: false

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.ipynb
  - The tasks:
      - environment.md
      - xr.md
      - model.md
      - channels.md
  - Channel knowledge:
      - vae.md
      - tracker.md
      - codebook.md
  - Experiments:
      - training.md
      - evaluation.md
      - benchmark.md
      - leaderboard.md
      - reproduction.md
      - clusters.md
  - Look-up:
      - reference.md
      - architecture.md
      - files.md
      - performance.md
