import re
from pathlib import Path

import matplotlib
import nbformat
import pytest
from nbclient import NotebookClient

from pp_laurent.cli.arguments import parser
from validation.data import DATA_VARIABLE

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_samples_of_a_page_run_in_order(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv(DATA_VARIABLE, raising=False)
    matplotlib.use("agg")
    samples = "\n".join(blocks(page, "python"))
    exec(compile(samples, page.name, "exec"), {})
    assert bool(capsys.readouterr().out) == ("print(" in samples)


def test_the_commands_in_the_docs_exist():
    commands = [
        found for page in PAGES for block in blocks(page, "sh") for found in re.findall("pp-laurent (.*)", block)
    ]
    assert len(commands) > 5
    for command in commands:
        assert parser().parse_args(command.split()).command.__name__ == command.split()[0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
    assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[0].read_text(encoding="utf-8")


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_what_it_was_saved_with(path, tmp_path, monkeypatch):
    def shown(notebook):
        outputs = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
        return [[sorted(output.data) for output in cell if "data" in output] for cell in outputs]

    monkeypatch.delenv(DATA_VARIABLE, raising=False)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    saved = shown(notebook)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert any(saved)
    assert shown(notebook) == saved
