import pytest

from bot.audit.explain import explain
from bot.audit.rfos import list_rfos
from bot.model.errors import Failure
from tests.backtest.lab import auction, finish, with_feeds
from tests.support.script import ACME, NOTE, OFFER, TOWN


def listed(bench, identifier=None, since=None, until=None):
    bench.engine.commit()
    return list_rfos(bench.trail, bench.reference, since, until, bench.now(), identifier)


def test_each_request_has_its_end_and_a_lost_one_the_distance_to_the_price_that_traded(bench):
    with_feeds(bench).hold({NOTE: 100_000})
    auction(bench, prints=[(99.8, 60_000), (99.85, 40_000)])
    auction(bench, prints=[(100.1, 100_000)], side=OFFER, bond=NOTE)
    finish(bench)
    auction(bench)
    finish(bench)
    middle = bench.now()
    bench.fill(bench.live(), 40)
    busted = bench.fill(bench.live())
    bench.reject(bench.quote())
    bench.request(size=900)
    finish(bench)
    last = bench.live()[131]
    bench.bust(busted)
    assert [(line.outcome, line.reason, line.filled, line.winner, line.behind) for line in listed(bench)] == [
        ("lost", None, 0, 99.85, 0.1),
        ("lost", None, 0, 100.1, 0.15),
        ("lost", None, 0, None, None),
        ("filled", None, 40_000, None, None),
        ("lost", "busted", 0, None, None),
        ("rejected", "No", 0, None, None),
        ("passed", "max_quote_face", 0, None, None),
        ("open", None, 0, None, None),
    ]
    assert (len(listed(bench, until=middle)), len(listed(bench, since=middle))) == (3, 5)
    assert [line.name for line in listed(bench, NOTE[2:11].lower())] == ["Treasury 4% 2032-05-15"]
    assert [line.rfo_id for line in listed(bench, last)] == [last]
    assert listed(bench, TOWN) == []


def test_a_change_that_the_venue_refused_is_not_our_last_price(bench):
    for answer in (bench.accept, bench.reject):
        quote = bench.live()
        bench.adjust("widen", points=0.5)
        answer(bench.priced(quote[131])[-1])
        bench.wait(30)
    assert [float(line.price) for line in listed(bench)] == [99.25, 99.25]


def test_explain_takes_a_cusip_and_shows_the_book_and_the_prints_around_the_quote(bench):
    auction(with_feeds(bench), prints=[(99.7, 5000)])
    finish(bench)
    rfo = auction(bench, rivals=[(99.8, 100_000), (99.6, 50_000)], prints=[(99.8, 100_000)])
    auction(bench, prints=[(100.2, 5000)], bond=NOTE)
    bench.engine.commit()
    story = explain(bench.trail, bench.reference, ACME[2:11])
    assert (story.rfo_id, story.name) == (rfo, "Acme 5% 2032-06-01")
    book, printed = (
        "Book, without us: bids 99.8 for 100,000, 99.6 for 50,000; offers none.",
        "Print: 100,000 traded at 99.8.",
    )
    assert [row.says for row in story.market] == [book, printed]
    assert str(story).index("The price is live") < str(story).index(book)
    with pytest.raises(Failure, match="no RFO in the bond"):
        explain(bench.trail, bench.reference, TOWN)
