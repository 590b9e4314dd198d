# The linters of .ci/run, from the active environment: pip install -e ".[lint]" && pre-commit install
repos:
  - repo: local
    hooks:
      - { id: ruff-check, name: ruff check, entry: ruff check, language: system, types_or: [python, pyi] }
      - { id: ruff-format, name: ruff format, entry: ruff format, language: system, types_or: [python, pyi] }
      - { id: mypy, name: mypy, entry: mypy, language: system, types_or: [python, pyi], pass_filenames: false }
      - { id: layers, name: import-linter, entry: lint-imports, language: system, types: [python], pass_filenames: false }
