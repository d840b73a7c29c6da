site_name: xbride
theme:
  name: material
  font: false
nav:
  - index.md
  - tutorial.md
  - recipes.md
  - verify.md
  - climate.md
  - archives.md
  - meaning.md
  - pairing.md
  - checking.md
  - forecasts.md
  - anomalies.md
  - events.md
  - calibration.md
  - choosing.md
  - report.md
  - scorecards.md
  - daily.md
  - clusters.md
  - method.md
  - coverage.md
  - placebos.md
  - performance.md
  - coming-from.md
  - formats.md
  - upgrading.md
  - api.md
  - architecture.md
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
