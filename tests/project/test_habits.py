"""The files for citing, for git's hook and for the workflow are valid, and agree with the rest."""

import re
import sys

import pytest
import yaml
from helpers import ROOT
from project.manual import run

import kappagrid

WORKFLOW = ".github/workflows/checks.yml"


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("schema", "file"), [("citation-file-format", "CITATION.cff"), ("github-workflows", WORKFLOW)]
)
def test_a_file_meets_its_published_schema(schema, file):
    checker = [sys.executable, "-m", "check_jsonschema", "--default-filetype", "yaml"]
    assert "ok" in run([*checker, "--builtin-schema", f"vendor.{schema}", file], ROOT)


def test_the_citation_has_this_version():
    assert yaml.safe_load(read("CITATION.cff"))["version"] == kappagrid.__version__


def test_every_make_target_that_is_named_exists():
    targets = re.search(r"^\.PHONY: (.*)", read("Makefile"), re.MULTILINE)[1].split()
    named = re.findall(r"`make (\w+)`", read("CONTRIBUTING.md"))
    named += " ".join(
        yaml.safe_load(read(WORKFLOW))["jobs"]["check"]["strategy"]["matrix"]["targets"]
    ).split()
    named += re.findall(r"entry: make (\w+)", read(".pre-commit-config.yaml"))
    assert set(named) == set(targets)


def test_the_quick_tests_exist():
    assert [name for name in read("tests/quick.txt").split() if not (ROOT / name).exists()] == []
