import csv
import json
import os
import re
import subprocess
from html.parser import HTMLParser

import pytest

from bot.backtest.recording.recording import Recording
from bot.backtest.report.html import render
from bot.backtest.study import backtest, live_period, settings_to_try, trial_of
from bot.model.errors import Failure
from tests.backtest.lab import auction, finish, with_feeds
from tests.support.peer import rfobot, toml
from tests.support.script import ACME

MARKUP = "<script>document.title='x'</script><img src=x>"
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


@pytest.fixture
def folder(make_bench):
    """Two RFOs, of which one has markup for its ID, and other settings whose passes are markup too."""
    bench = with_feeds(make_bench(mode="shadow"))
    for size, name in ((100, MARKUP), (50, "=1+1")):
        auction(bench, prints=[(99.5, 1000 * size)], size=size, tags={131: name})
        finish(bench)
    (bench.folder / "config.toml").write_text(toml(bench.tables))
    bench.use(f"return Quote(99.6) if rfo.face > 50_000 else Pass({MARKUP!r})")
    bench.engine.commit()
    (bench.folder / "other.toml").write_text(toml({"strategy": bench.tables["strategy"]}))
    return bench.folder


def test_try_sets_other_settings_beside_the_present_ones(folder):
    found = json.loads(rfobot("backtest", "--try", "other.toml", "--rows", "rows.csv", "--json", cwd=folder).stdout)
    assert [(each["quoted"], each["margin"]) for each in (found, found["present"])] == [(1, 400), (2, 375)]
    assert [(row["rfo_id"], row["price"], row["present_price"]) for row in found["differences"]] == [
        (MARKUP, 99.6, 99.75),
        ("=1+1", None, 99.75),
    ]
    rows = csv.DictReader((folder / "rows.csv").read_text().splitlines())
    assert [(row["rfo_id"], row["price"]) for row in rows] == [(MARKUP, "99.600"), ("'=1+1", "")]


def test_try_names_a_strategy_that_goes_once_and_not_key_by_key(bench):
    bench.request()
    bench.engine.commit()
    present = trial_of(bench.settings, bench.folder)
    (other := bench.folder / "other.toml").write_text(toml({"strategy": [{"name": "new", "use": "inventory"}]}))
    with Recording(bench.settings) as recording:
        study = backtest(recording, trial_of(*settings_to_try(other, bench.settings, bench.folder)), present)
    assert study.changes == ("strategies: default -> new", "strategy.new.use: not set -> inventory")


def test_a_live_period_without_rfos_says_how_to_get_some(bench):
    with Recording(bench.settings) as recording, pytest.raises(Failure, match=r"no RFOs\. `rfobot run` records them"):
        live_period(recording)


def test_a_backtest_that_fails_leaves_an_older_report_as_it_was(folder):
    (folder / "other.toml").write_text("[limits]\nmax_quote_fase = 1\n")
    (folder / "old.html").write_text("old")
    refusal = rfobot("backtest", "--try", "other.toml", "--report", "old.html", cwd=folder, status=2).stderr
    assert "Did you mean max_quote_face?" in refusal
    assert [file.read_text() for file in folder.glob("*old.html*")] == ["old"]


def test_in_chromium_the_page_has_its_charts_needs_nothing_and_keeps_text_as_text(folder, program, tmp_path):
    rfobot("backtest", "--try", "other.toml", "--report", "page.html", cwd=folder)
    command = [program("chromium", "chromium-browser"), *QUIET, f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--dump-dom", f"--print-to-pdf={folder / 'page.pdf'}", (folder / "page.html").as_uri()]
    page = Page(subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout)
    assert not {"script", "img", "link", "iframe"} & set(page.tags)
    assert not {"src", "href"} & dict(page.attributes).keys()
    assert [value for name, value in page.attributes if name == "aria-label"] == [
        *("Cumulative profit", "Filled face", "Inventory", "Rate risk", "Hit ratio against margin", "Markouts"),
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
        study = live_period(recording)
    found = study.document()
    assert [found[key] for key in ("hit_ratio", "margin", "fees", "certain_face")] == [0.5, 250, -3.5, None]
    assert found["response_ms"] == {"median": 10, "90%": 18, "99%": 19.8, "worst": 20}
    assert {"Live results", "Response times", "19.8"} <= set(Page(render(study, simulated=False)).texts)
