import shutil
import string
import subprocess
from html.parser import HTMLParser

import pytest

from mlrwl._summary.as_latex import escape
from tests.findings.builders import (
    HOSTILE,
    HOSTILE_FORMULA,
    HOSTILE_LEVELS,
    by_hand,
    factorial,
    hostile_trial,
)

OWN_TAGS = {"div", "p", "strong", "table", "thead", "tbody", "tr", "th", "td"}
NAMES = [*HOSTILE.values(), HOSTILE_LEVELS["male"]]
needs_latex = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and poppler"
)


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def summary():
    return by_hand(HOSTILE_FORMULA, [HOSTILE["su"], HOSTILE["met"]], hostile_trial()).summary()


def test_names_stay_text_in_html(summary):
    page = Page(summary.to_html())
    assert page.tags == OWN_TAGS
    assert [name for name in [*NAMES, summary.verdict] if name not in page.text] == []


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_a_browser_reads_the_names_as_text(summary, tmp_path):
    (tmp_path / "page.html").write_text(summary.to_html())
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    command = ["chromium", *flags, f"--user-data-dir={tmp_path}", "--dump-dom"]
    done = subprocess.run([*command, (tmp_path / "page.html").as_uri()], capture_output=True)
    page = Page(done.stdout.decode())
    assert page.tags == OWN_TAGS | {"html", "head", "body"}
    assert [name for name in NAMES if name not in page.text] == []


def compiled(source, folder):
    """The text of the PDF without its spaces, and LaTeX's log."""
    (folder / "summary.tex").write_text(source, encoding="ascii")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "-no-shell-escape"]
    done = subprocess.run([*command, "summary.tex"], cwd=folder, capture_output=True)
    log = (folder / "summary.log").read_text(errors="replace")
    assert done.returncode == 0, log[-1500:]
    text = subprocess.check_output(["pdftotext", "-layout", "summary.pdf", "-"], cwd=folder)
    return "".join(text.decode().split()), log


@needs_latex
def test_names_stay_text_in_latex(summary, tmp_path):
    text, log = compiled(summary.to_latex(standalone=True), tmp_path)
    expected = ["<b>su</b>", "&5%", "{x}#1", "\\bad", "[*]", "[U+5B57]", "1.130"]
    assert [words for words in expected if words not in text] == []
    assert "Overfull" not in log


@needs_latex
def test_any_character_compiles_in_a_document_of_the_users_own(summary, tmp_path):
    characters = string.printable + "".join(map(chr, [*range(0x80, 0x400), 0x2028, 0x1F600]))
    body = " ".join(map(escape, characters)) + "\n\n" + summary.to_latex()
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    text, log = compiled(preamble + body + r"\end{document}", tmp_path)
    assert "[U+1F600]" in text
    assert "Missing character" not in log


@needs_latex
def test_wide_and_long_tables_fit_the_page(tmp_path):
    drugs = [f"a_long_name_of_drug_{k}" for k in range(10)]
    result = by_hand("y ~ .", drugs, factorial(drugs, [f"x{j}" for j in range(40)], 1024 * 10))
    _, log = compiled(result.summary().to_latex(standalone=True), tmp_path)
    assert "Overfull" not in log
