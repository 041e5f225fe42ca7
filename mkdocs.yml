site_name: swipt-gym
site_dir: build/site
strict: true
use_directory_urls: false  # so that the site also opens from the disk
exclude_docs: "*.py"
hooks: [docs/site_hooks.py]
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [pymdownx.superfences, tables]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., agents]
          options:
            docstring_options: {warnings: false}
            filters: ["!^_"]
            inherited_members: true
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - installing.md
  - Tutorials: [tutorials/first-agent.md, tutorials/own-cell.md, tutorials/own-network.md, tutorials/antennas.md]
  - recipes.md
  - Guides:
      - environment.md
      - acting.md
      - oracle.md
      - evaluation.md
      - baselines.md
      - agents.md
      - channels.md
      - libraries.md
      - sweeps.md
      - extending.md
  - Parts:
      - tasks.md
      - tasks/beams.md
      - tasks/splitting.md
      - tasks/imperfect.md
      - tasks/batteries.md
      - tasks/fairness.md
      - tasks/power.md
  - Results:
      - results.md
      - results/ladder.md
      - results/from-scratch.md
      - results/known-channels.md
      - results/antennas.md
      - results/imperfect-channels.md
      - results/batteries.md
      - results/fairness.md
      - results/intervals.md
      - results/speed.md
  - Background: [model.md, network.md, solvers.md, architecture.md]
  - Reference: [glossary.md, api.md]
