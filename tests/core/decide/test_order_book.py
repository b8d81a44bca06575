"""What strategies are shown of the order book."""

from bot.model.inputs import BookChanged
from bot.model.view import Book, Level
from tests.support.script import ACME


def test_with_md_alone_our_own_price_is_left_out_of_the_book(make_bench):
    bench = make_bench(venue={"md": "127.0.0.1:3"})
    bench.use(
        "return Quote(view.fair.price - 0.25)",
        "return Quote(view.book.bids[0].price + 0.001) if view.book.bids else None",
    )
    bench.live()
    bench.step(BookChanged(ACME, Book(bids=(Level(99.75, 100_000),))))
    assert len(bench.priced()) == 1
