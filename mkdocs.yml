# `make docs` builds the manual into site/. It loads nothing from the network, and opens from the disk.
site_name: dynsched
site_description: Schedule batch chemical plants and optimise their reactors' operation in one problem.
use_directory_urls: false
hooks: [tools/site_hooks.py]
watch: [README.md, dynsched]
extra_css: [site.css]

theme:
  name: material
  font: false
  palette: { primary: teal }
  features: [navigation.sections, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            line_length: 90
            members_order: source
            docstring_section_style: list
            docstring_options: { returns_named_value: false, returns_multiple_items: false }

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Describing a problem:
      - Files: files.md
      - Spreadsheets and dates: spreadsheets.md
      - Plant rules: plant-rules.md
      - Processes: processes.md
      - Phases, doses, switches and tables: batch-operations.md
      - From one stage to the next: hand-overs.md
      - Utilities, tariffs and crews: utilities.md
      - Models from CasADi and Pyomo: own-models.md
      - Networks: networks.md
      - Campaigns: campaigns.md
      - Planning: planning.md
  - Solving it:
      - Methods and bounds: methods.md
      - Variable recipes: recipes.md
      - Trade-offs and sweeps: studies.md
      - Report and plots: report.md
      - Solvers: solvers.md
  - From records to recipes that hold:
      - Fitting parameters: fitting.md
      - Uncertain parameters: uncertainty.md
      - Running batches: running-batches.md
  - Reference:
      - Every key: keys.md
      - Command line: command-line.md
      - Python API: api.md
      - API reference: api-reference.md
      - Limits: limits.md
      - Glossary: glossary.md
      - References: references.md
  - Background:
      - Formulations: formulations.md
      - Annealing: annealing.md
      - Benchmarks: benchmarks.md
      - Published values: published.md
  - Development:
      - Architecture: architecture.md
      - Adding a plant rule: adding-a-rule.md
