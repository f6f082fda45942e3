# Zensical's settings. docs/build.py fills `docs_dir`, and then runs it.
site_name: haps-env
site_description: A multi-agent RL environment for beamforming from a high-altitude platform
docs_dir: build/manual
extra_css: [theme/site.css]
extra:
  polyfills: [theme/iframe-worker.js]

theme:
  font: false  # nothing is fetched from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - offline  # the site and its search also open from the disk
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
            line_length: 100
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}

nav:
  - Start:
      - Overview: index.md
      - model.md
      - glossary.md
      - tutorial.md
  - Use:
      - environment.md
      - traffic.md
      - platforms.md
      - joining.md
      - extending.md
      - training.md
      - evaluation.md
      - libraries.md
  - Results:
      - leaderboard.md
      - reproduction.md
  - In depth:
      - estimation.md
      - channels.md
      - performance.md
      - reference.md
      - architecture.md
      - Changelog: changelog.md
