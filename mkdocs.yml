# The manual's site. `zensical build --strict` writes it into site/, and fails on a broken link or
# anchor. It loads nothing from other hosts, and also works when opened from the disk.
site_name: Quayline
site_description: Co-simulation of a disrupted port, its trucks and its freeway
exclude_docs: generate/

theme:
  font: false # the reader's own fonts
  icon:
    logo: lucide/ship
  features:
    - content.code.copy
    - navigation.footer
    - navigation.path
    - search.highlight
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

plugins:
  - search
  - offline

extra:
  generator: false
  polyfills:
    - assets/iframe-worker.js # with this name, the plug-in `offline` fetches no script of its own

extra_css:
  - assets/manual.css

# Only what plain Markdown has too, so that the pages read the same without the site.
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

nav:
  - Home: index.md
  - Start:
      - start/install.md
      - start/concepts.md
      - start/glossary.md
  - Tutorials:
      - For a port planner: tutorials/planner.md
      - For a researcher: tutorials/researcher.md
      - For a traffic engineer: tutorials/engineer.md
  - How-to:
      - Run and compare:
          - how-to/runs.md
          - how-to/experiments.md
          - how-to/study.md
          - how-to/measures.md
          - how-to/forecast.md
          - how-to/hazards.md
      - Model your port:
          - how-to/calibration.md
          - how-to/history.md
          - how-to/berths.md
          - how-to/cargo.md
          - how-to/region.md
      - Model your road:
          - how-to/corridors.md
          - how-to/road-calibration.md
      - Bring your own code:
          - how-to/strategies.md
          - how-to/plugins.md
          - how-to/learning.md
          - how-to/assess.md
          - how-to/live.md
          - how-to/ntcip.md
          - how-to/traci.md
          - how-to/fmu.md
  - Reference:
      - reference/commands.md
      - Inputs:
          - reference/scenarios.md
          - reference/input-tables.md
          - reference/calls.md
          - reference/roads.md
          - reference/plans.md
          - reference/limits.md
      - Results:
          - reference/run-folder.md
          - reference/kpis.md
          - reference/tables.md
      - Models:
          - reference/models.md
          - reference/freeway.md
          - reference/region.md
          - reference/costs.md
          - reference/road-fitting.md
      - Interfaces:
          - reference/strategies.md
          - reference/live.md
          - reference/messages.md
          - reference/contracts.md
          - reference/protocol.md
          - reference/traci.md
      - Python API:
          - All names: reference/api.md
          - reference/api/runs.md
          - reference/api/experiments.md
          - reference/api/forecast.md
          - reference/api/assessment.md
          - reference/api/calibration.md
          - reference/api/planning.md
          - reference/api/port-strategies.md
          - reference/api/freeway.md
          - reference/api/agents.md
          - reference/api/learning.md
          - reference/api/messages.md
          - reference/api/errors.md
      - architecture.md
  - Evidence:
      - evidence/limitations.md
      - evidence/real-ports.md
      - evidence/real-roads.md
      - evidence/figures.md
      - evidence/peers.md
