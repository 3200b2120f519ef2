# The tools come from .venv, so their versions are those of requirements.lock. `.ci/run lint` installs them.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, jupyter, markdown]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^(lcn_dist/|pyproject\.toml)
        pass_filenames: false
      - id: lint-imports
        name: layers of imports
        entry: .venv/bin/lint-imports
        language: system
        files: ^(lcn_dist/|pyproject\.toml)
        pass_filenames: false
