# The hooks use the tools of the active environment: pip install --editable '.[lint]'
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, markdown]
      - id: mypy
        name: mypy
        entry: mypy srn
        language: system
        files: ^(srn|cli|library|translators)/
        pass_filenames: false
