import os
import re
import subprocess
from html.parser import HTMLParser

import pytest
from msgspec.structs import replace

from bot.accounts.pnl import profit_of_days
from bot.backtest.analysis import live_period
from bot.backtest.recording.recording import Recording
from bot.backtest.report.html import render
from tests.backtest.lab import MARKUP, command
from tests.support.bench import BONDS, START
from tests.support.peer import rfobot
from tests.support.script import ACME, OFFER

QUIET = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync", *["--no-sandbox"] * (os.geteuid() == 0)]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.texts += [text.strip()] * bool(text.strip())


@pytest.mark.slow
def test_a_backtest_that_fails_leaves_an_older_report_as_it_was(folder):
    (folder / "other.toml").write_text("[limits]\nmax_quote_fase = 1\n")
    (folder / "old.html").write_text("old")
    refusal = rfobot("backtest", "--try", "other.toml", "--report", "old.html", cwd=folder, status=2).stderr
    assert "Did you mean max_quote_face?" in refusal
    assert [file.read_text() for file in folder.glob("*old.html*")] == ["old"]


@pytest.mark.slow
def test_in_chromium_the_page_has_its_charts_needs_nothing_and_keeps_text_as_text(folder, program, tmp_path):
    command(folder, "backtest", "--try", "other.toml", "--report", "page.html")
    browser = [program("chromium", "chromium-browser"), *QUIET, f"--user-data-dir={tmp_path / 'profile'}"]
    browser += ["--dump-dom", f"--print-to-pdf={folder / 'page.pdf'}", (folder / "page.html").as_uri()]
    page = Page(subprocess.run(browser, capture_output=True, text=True, timeout=120, check=True).stdout)
    assert not {"script", "img", "link", "iframe"} & set(page.tags)
    assert not {"src", "href"} & dict(page.attributes).keys()
    assert [value for name, value in page.attributes if name == "aria-label"] == [
        *("Cumulative profit", "Profit by part", "Filled face", "Inventory", "Rate risk"),
        *("Hit ratio against margin", "Markouts"),
        "1 passes",
    ]
    assert {MARKUP, f"passed: {MARKUP}", "+400", "Backtest, 2027-01-12"} <= set(page.texts)
    assert 1 <= len(re.findall(rb"/Type /Page\b", (folder / "page.pdf").read_bytes())) <= 3


def test_a_live_period_gives_real_fills_and_response_times(bench):
    bench.fill(bench.live())
    bench.deliver("rq", "R", [(131, "slow"), (55, ACME), (54, 1), (38, 100)])
    bench.pause(0.02)
    bench.step()
    bench.engine.commit()
    with Recording(bench.settings) as recording:
        analysis = live_period(recording)
    found = analysis.document()
    assert [found[key] for key in ("hit_ratio", "margin", "fees", "certain_face")] == [0.5, 250, -3.5, None]
    assert found["response_ms"] == {"median": 10, "90%": 18, "99%": 19.8, "worst": 20}
    assert {"Live results", "Response times", "19.8"} <= set(Page(render(analysis, simulated=False)).texts)


def test_a_live_report_sets_the_fills_against_the_whole_book_and_shows_how_full_the_groups_were(make_bench):
    bench = make_bench(limits={"group": [{"by": "issuer", "max_face": 400_000}]})
    bench.load(bonds=[replace(BONDS[ACME], issuer=MARKUP)])
    bench.hold({ACME: 200_000})
    bench.fill(bench.live())
    bench.fill(bench.live(OFFER, 50))
    bench.mark(ACME, 99)
    bench.engine.commit()
    with Recording(bench.settings, now=bench.now()) as recording:
        analysis = live_period(recording)
        book = profit_of_days(recording, START.date(), START.date())
    found, page = analysis.document(), Page(render(analysis, simulated=False, book=book))
    assert found["parts"] == {"margin": 375, "carry": 0, "rates": 0, "credit": -500, "fees": -7}
    assert (found["profit"], [line.total for line in book.groups]) == (-132, [-132, -2000])
    assert [(use.peak, use.last) for use in found["group_usage"]] == [(300_000, 250_000)]
    assert {"The whole book made -2,132", f"issuer {MARKUP}", "75%"} <= set(page.texts)
    assert "script" not in page.tags
