site_name: xbride
theme:
  name: material
  font: false
  features:
    - navigation.sections
nav:
  - Contents: index.md
  - Start:
      - start.md
      - tutorial.md
  - How-to guides:
      - recipes.md
      - events.md
      - anomalies.md
      - calibration.md
      - scorecards.md
      - daily.md
      - clusters.md
      - coming-from.md
      - upgrading.md
  - Explanation:
      - choosing.md
      - climate.md
      - method.md
      - coverage.md
      - placebos.md
      - performance.md
      - architecture.md
  - Reference:
      - scores.md
      - verify.md
      - report.md
      - forecasts.md
      - archives.md
      - meaning.md
      - pairing.md
      - checking.md
      - formats.md
      - api.md
      - references.md
validation:
  omitted_files: warn
  anchors: warn
exclude_docs: figures.py
markdown_extensions:
  - tables
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            members_order: source
            docstring_options:
              warnings: false
