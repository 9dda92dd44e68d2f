site_name: xsizespec
strict: true
use_directory_urls: false # so that the built site opens from disk
theme:
  name: readthedocs
hooks:
  - docs/reference.py
exclude_docs: |
  *.py
  __pycache__
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - index.md
      - concepts.md
      - mizer.md
  - Use:
      - sweeps.md
      - ocean.md
      - forcing.md
      - thermal-niches.md
      - command-line.md
      - analysis.md
      - fitting.md
      - convergence.md
      - tables.md
      - saved-mizer-models.md
      - calibration.md
      - writing-a-process.md
      - recipes.md
  - Models:
      - models/xia_yamakawa.md
      - models/benoit_rochet.md
      - models/maury.md
      - models/arino.md
      - models/multispecies.md
      - models/shin_cury.md
      - models/dbpm.md
  - Reference:
      - processes.md
      - theory.md
      - store.md
      - numerics.md
      - validation.md
      - performance.md
      - architecture.md
