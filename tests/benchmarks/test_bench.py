"""The bench's own machinery, on toy modules, and the docs' links into the page that it writes."""

import ast
import os
import re
from pathlib import Path

import pytest

from benchmarks import arm
from benchmarks.__main__ import LONGEST, SECTIONS, TIMED, WAITING, main
from benchmarks.common import span
from benchmarks.page import anchor, page
from benchmarks.runner import read_outputs, run_all

ROOT = Path(__file__).parents[2]
TOY_SECTIONS = {"Costs": ("cost",), "Faults": ("model", "field")}
OPENING = """
import os, pathlib, time
from benchmarks.common import headline, span, table, weight_headline

def mark(name):
    pathlib.Path(__file__).with_name(name).touch()

def marked(name):
    return pathlib.Path(__file__).parent.joinpath(name).exists()

def wait(name):
    deadline = time.monotonic() + 60
    while not marked(name):
        assert time.monotonic() < deadline
        time.sleep(0.01)

def main():
"""


class Toys:
    def __init__(self, root):
        self.root, self.page, self.kept = root, root / "docs" / "figures.md", root / "build" / "bench"
        self.page.parent.mkdir()
        (root / "toys").mkdir()
        self.write(
            cost="table('Memory', 'Once.', ['MB'], [[1.2345]]); weight_headline('Peak', '1 MB')",
            model="rows = table('Made up, `x`', 'Twice.', ['n'], iter([[8], [3]]));"
            "headline('simulation', 'Toy faults', span(row[0] for row in rows), '0 ± 0')",
            field="table('First', '', ['n'], []); table('Real', '', ['n'], []);"
            "headline('turbines', 'Cracks', '1', '2')",
        )

    def write(self, **bodies):
        for name, body in bodies.items():
            (self.root / "toys" / f"{name}.py").write_text(f"{OPENING}    {body}\n", encoding="utf-8")

    def bench(self, *arguments):
        return main(arguments, TOY_SECTIONS, self.root, "toys")

    @property
    def text(self):
        return self.page.read_text(encoding="utf-8")


@pytest.fixture
def toys(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}{os.pathsep}{ROOT}")
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # A toy is rewritten within the second.
    return Toys(tmp_path)


def test_the_page_opens_with_headlines_real_data_first_each_linked_to_its_table(toys):
    assert toys.bench() == 0
    top, rest = toys.text.split("\n## ", 1)
    assert [line for line in top.splitlines() if line.startswith("| [")] == [
        "| [Cracks](#real) | 1 | 2 |",
        "| [Toy faults](#made-up-x) | 3 to 8 | 0 ± 0 |",
        "| [Peak](#memory) | 1 MB |",
    ]
    assert re.findall("^#+ (.+)", rest, re.MULTILINE) == [
        "Data",
        "Costs",
        "Memory",
        "Faults",
        "Made up, `x`",
        "First",
        "Real",
    ]
    assert "| 1.23 |" in rest and "| all | " in rest and "incomplete" not in top
    assert page(TOY_SECTIONS, read_outputs(toys.page)) == toys.text


def test_a_failed_module_is_named_and_a_resumed_run_repeats_only_that(toys, capfd):
    toys.write(model="table('Half', '', ['n'], []); raise ValueError('no luck')")
    assert toys.bench() == 1
    assert "Failed: model." in capfd.readouterr().err and "no luck" in (toys.kept / "model.log").read_text()
    assert all(part in toys.text for part in ("Failed or not run: `model`.", "### Half", "[Cracks]", "[Peak]"))

    toys.write(model="table('Whole', '', ['n'], [])", cost="raise ValueError", field="raise ValueError")
    assert toys.bench("--resume") == 0
    assert "incomplete" not in toys.text and all(part in toys.text for part in ("### Whole", "[Cracks]", "[Peak]"))
    assert toys.bench() == 1 and "[Peak]" not in toys.text


def test_a_renewal_changes_one_part_and_its_headline_and_a_failed_one_changes_nothing(toys, monkeypatch):
    toys.bench()
    before = read_outputs(toys.page)
    monkeypatch.setattr("benchmarks.runner._describe_run", lambda cores: "later")
    toys.write(cost="table('Memory', '', ['MB'], [[2]]); weight_headline('Peak', '2 MB')")
    assert toys.bench("--renew", "cost") == 0
    renewed = toys.text
    assert "| [Peak](#memory) | 2 MB |" in renewed and "1 MB" not in renewed and "| `cost` | later |" in renewed
    assert [name for name, one in read_outputs(toys.page).items() if one != before[name]] == ["cost"]

    toys.write(cost="raise ValueError")
    assert toys.bench("--renew", "cost") == 1 and toys.text == renewed


def test_a_named_module_is_printed_and_no_page_written(toys, capfd):
    assert toys.bench("cost") == 0
    assert capfd.readouterr().out.startswith("### Memory\n\nOnce.\n\n| MB |") and not toys.page.exists()


@pytest.mark.parametrize(
    ("arguments", "said"), [(["nope"], "no module nope"), (["--renew"], "needs"), (["--renew", "cost"], "no parts")]
)
def test_wrong_arguments_are_explained(toys, capsys, arguments, said):
    with pytest.raises(SystemExit):
        toys.bench(*arguments)
    assert said in capsys.readouterr().err


def test_modules_take_turns_on_a_core_and_one_that_waits_runs_beside_them_with_priority(toys):
    toys.write(
        long="wait('waiting'); time.sleep(0.3); assert not marked('short'); print(os.nice(0))",
        short="mark('short'); assert marked('../build/bench/long.md'); print(os.environ['OMP_NUM_THREADS'])",
        idle="mark('waiting'); wait('short'); print(os.nice(0))",
    )
    outputs = run_all(["long", "short", "idle"], ["idle"], toys.kept, 1, "toys")
    assert [one.exit_code for one in outputs.values()] == [0, 0, 0]
    assert [int(one.text) for one in outputs.values()] == [min(os.nice(0) + 10, 19), 1, os.nice(0)]


def test_a_span_is_one_figure_where_both_ends_read_the_same():
    assert (span([4, 0, 2]), span([6.21, 6.24], ".1f"), span([])) == ("0 to 4", "6.2", "none")


def test_a_machine_that_cannot_emulate_gets_a_row_that_says_why(monkeypatch, capsys):
    monkeypatch.setattr(arm, "MOSQUITTO", None)
    arm.main()
    assert "| Not run | Mosquitto is not installed |" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="Not run"):
        arm.main(required=True)


def test_every_module_with_a_main_is_listed_once():
    sources = {path.stem: path.read_text() for path in (ROOT / "benchmarks").glob("[a-z]*.py")}
    runnable = [name for name, source in sources.items() if "\ndef main(" in source and "table(" in source]
    listed = [name for names in SECTIONS.values() for name in names]
    assert {*runnable, *LONGEST, *WAITING, *TIMED} <= set(listed) <= sources.keys() and len(listed) == len(set(listed))


def printed_anchors():
    """A pattern for each heading. What a title fills in while it runs may be anything."""
    yield from map(anchor, re.findall("^#+ (.+)", page(SECTIONS, {}), re.MULTILINE))
    for path in (ROOT / "benchmarks").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "table":
                pieces = node.args[0].values if isinstance(node.args[0], ast.JoinedStr) else node.args[:1]
                if any(isinstance(piece, ast.Constant) for piece in pieces):
                    yield "".join(anchor(one.value) if isinstance(one, ast.Constant) else ".+" for one in pieces)


def test_every_link_in_the_docs_finds_its_page_and_heading():
    figures, broken = "|".join(printed_anchors()), []
    for path in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for name, heading in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", path.read_text(encoding="utf-8")):
            target = path.parent / name if name else path
            if not target.exists() or not heading:
                found = target.exists()
            elif target.name == "figures.md" and name:
                found = re.fullmatch(figures, heading)
            else:
                found = heading in map(anchor, re.findall("^#+ (.+)", target.read_text(encoding="utf-8"), re.MULTILINE))
            if not found:
                broken.append(f"{path.name}: {name}#{heading}")
    assert not broken
