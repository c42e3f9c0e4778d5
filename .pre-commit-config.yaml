# The project's own linters, so that a commit is held to the same versions as .ci/run.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, import-linter and mypy
        entry: make lint
        language: system
        types: [python]
        pass_filenames: false
