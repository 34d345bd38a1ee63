"""Runs the docs. A page's `sh` and `python` blocks run in order, in one empty folder, and a block with a
title is first written there as that file. Other blocks are only shown."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
RUNNERS = {"sh": ["bash", "-eu", "-c"], "python": [sys.executable, "-c"]}


def has_examples(page):
    return any(language in RUNNERS and not title for language, title, _ in BLOCK.findall(page.read_text()))


@pytest.mark.parametrize("page", [*filter(has_examples, PAGES)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, title, text in BLOCK.findall(page.read_text()):
        if title:
            (tmp_path / title).write_text(text)
        elif language in RUNNERS:
            # Into a file, so that a process left in the background cannot hold a pipe open.
            with (tmp_path / ".output").open("w+") as output:
                done = subprocess.run(
                    [*RUNNERS[language], text],
                    cwd=tmp_path,
                    env=environment,
                    stdout=output,
                    stderr=output,
                    timeout=400,
                )
            assert done.returncode == 0, f"{text}\n{(tmp_path / '.output').read_text()}"


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            headings = (
                re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor and path.exists() else []
            )
            slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            if not path.exists() or (anchor and anchor not in slugs):
                broken.append(f"{page.name}: {target}#{anchor}")
    assert broken == []


def test_ci_runs_the_readmes_test_command():
    command = (ROOT / ".ci" / "run").read_text().splitlines()[-1]
    assert command in (ROOT / "README.md").read_text()
