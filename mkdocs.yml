site_name: fastcred
strict: true
use_directory_urls: false
exclude_docs: |
  hooks.py
  __pycache__/
hooks: [docs/hooks.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [style.css]
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            extensions: ["docs/hooks.py:Docstrings"]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Contents: index.md
  - Start:
      - Installing: systems.md
      - Reprice a book: repricing.md
      - Review reserves: reviewing.md
      - Build a tariff: rating.md
      - Coming from other tools: switching.md
      - Notebooks: notebooks.md
  - Pricing:
      - Choosing a model: choosing.md
      - Experience: experience.md
      - Bühlmann-Straub: pricing.md
      - Large losses and old periods: robust.md
      - Further models: models.md
      - Classical and Bayesian: classical.md
      - Loadings: loadings.md
  - Tariffs:
      - Tariffs: tariff.md
      - Smooth terms and penalties: penalties.md
      - Validation and deployment: deployment.md
  - Reserving:
      - Reserve runs: reserving.md
      - Triangles: triangles.md
      - Reserving methods: methods.md
      - The reserve review: review.md
      - The method auto: auto.md
      - Doubtful figures: doubtful.md
  - Jobs and data:
      - The nightly job: jobs.md
      - Operating a job: operating.md
      - The report: report.md
      - Input: input.md
      - CSV and Excel: files.md
      - Sources: sources.md
      - Tables of assumptions: assumptions.md
      - Output: output.md
      - Large data and clusters: scale.md
      - Starting quickly: starting.md
  - Reference:
      - Pricing functions: reference/pricing.md
      - Tariff functions: reference/tariffs.md
      - Reserving functions: reference/reserving.md
      - Data, jobs and errors: reference/data.md
      - Commands: reference/commands.md
  - About:
      - Benchmarks: benchmarks.md
      - Dependencies: dependencies.md
      - Architecture: architecture.md
      - Contributing: contributing.md
