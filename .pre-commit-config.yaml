# `make hooks` installs this. The tools and their versions are those of `make lint`.
repos:
  - repo: local
    hooks:
      - id: lint
        name: make lint
        entry: make lint
        language: system
        pass_filenames: false
        files: \.(py|ipynb|toml)$
