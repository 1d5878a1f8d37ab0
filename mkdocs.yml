site_name: infrajax
site_description: What is an investment worth? Five structural models on one JAX engine.
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Roads:
      - transport.md
      - money.md
      - calibration.md
      - countries.md
      - transport-import.md
      - transport-case.md
      - traffic.md
      - cost-benefit.md
      - transport-welfare.md
      - ports.md
  - Firms and regions:
      - productivity.md
      - aggregates.md
      - returns.md
      - allocation.md
      - investment.md
      - innovation.md
  - Using it:
      - data.md
      - framework.md
      - estimation.md
      - devices.md
      - migrating.md
      - checks.md
  - Reference:
      - notation.md
      - commands.md
      - api.md
      - contributing.md
