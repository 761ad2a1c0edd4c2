"""The manual is true: its links lead somewhere, and its commands and examples run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def name_of(page):
    return page.relative_to(ROOT).with_suffix("").as_posix().removeprefix("docs/")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], (
                anchor
            )


def test_the_index_leads_to_every_page():
    index = ROOT / "docs" / "README.md"
    linked = {index.parent / name for name in re.findall(r"\]\(([\w/-]+\.md)", index.read_text("utf-8"))}
    assert set(PAGES[1:]) - {index} <= linked


@pytest.mark.manual
@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(sh|python)\n", p.read_text("utf-8"))], ids=name_of
)
def test_blocks_run_in_order_in_an_empty_folder(page, tmp_path):
    """A TOML block whose first line is a comment with a file's name becomes that file."""
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for kind, text in BLOCK.findall(page.read_text("utf-8")):
        if kind == "toml":
            if name := re.match(r"# (\S+\.toml)\n", text):
                (tmp_path / name[1]).write_text(text, "utf-8")
            continue
        command = ["bash", "-ec", text] if kind == "sh" else [sys.executable, "-P", "-c", text]
        with (tmp_path / ".output").open(
            "w+"
        ) as output:  # a pipe would wait for anything left in the background
            done = subprocess.run(
                command, cwd=tmp_path, env=env, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )
            output.seek(0)
            assert done.returncode == 0, text + output.read()
