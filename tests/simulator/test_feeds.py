import pytest

from bot.simulator.universe import made_up_bonds
from tests.simulator.dealer import DAY, START, Dealer, whole

BONDS = list(made_up_bonds(200, 1, DAY))
ALL = ("rq", "tr", "ob", "md")


def depth(messages, bond_id):
    book = {}
    for each in messages:
        if each[35] == "6" and each[48] == bond_id:
            book[each[23]] = (each[25], each[54], float(each[44]), float(each[27]))
            if each[28] == "C":
                del book[each[23]]
    return sorted(book.values())


def top(messages, bond_id):
    best = {}
    for each in messages:
        if each[35] == "X" and each[48] == bond_id and each[269] != "2":
            best[each[269]] = float(each[270])
            if each[279] == "2":
                del best[each[269]]
    return best


def test_book_shows_rivals_and_our_quote_until_the_request_expires():
    dealer = Dealer(BONDS, ALL)
    request = dealer.request(lambda request: whole(request) and len(request.rivals) == 2)
    ours, bond_id = round(request.true_price - 2, 3), request.bond.id
    dealer.quote(request, ours)
    dealer.wait(request.valid_until - 0.01)
    rivals = sorted(("H", "1", rival.price, rival.face / 1000) for rival in request.rivals)
    assert depth(dealer.received, bond_id) == [*rivals, ("L", "1", ours, 100)]
    assert top(dealer.received, bond_id) == {"0": rivals[-1][2]}
    dealer.wait(request.expires + 0.002)
    assert (depth(dealer.received, bond_id), top(dealer.received, bond_id)) == ([], {})


def test_rivals_trade_is_printed_in_bonds_even_when_the_account_counts_face():
    def rival_wins(request):
        rivals = [rival.face for rival in request.rivals if rival.price >= request.reserve_steps[0].reserve]
        return whole(request) and rivals == [100_000]

    dealer = Dealer(BONDS, ALL, behaviour={"units": "face"})
    request = dealer.request(rival_wins)
    best = max(rival.price for rival in request.rivals)
    heard = [each for each in dealer.wait(request.valid_until) if each.get(48) == request.bond.id]
    assert [each.of(270, 271, 288, 289) for each in heard if each.get(269) == "2"] == [
        (str(best), "100", "Maker", "Taker")
    ]
    assert [each[27] for each in heard if each.get(44) == str(best)] == ["100000.00"]


@pytest.mark.parametrize("bp", [10, -10])
def test_benchmark_markets_follow_a_jump_at_once_and_are_never_crossed(bp):
    dealer = Dealer(BONDS, ALL, requests_per_second=0, jumps=((12, bp),))
    heard, ten_year = dealer.wait(START + 12), dealer.market.benchmarks[2]
    (*_, bid, _), (*_, offer, _) = depth(heard, ten_year)
    assert (bid + offer) / 2 == pytest.approx(dealer.market.true_price(ten_year, START + 12), abs=1e-4)
    assert 0 < offer - bid < 0.05
    assert top(heard, ten_year) == {"0": bid, "1": offer}
    tops = [top(heard[:count], ten_year) for count in range(len(heard))]
    assert all(each["0"] < each["1"] for each in tops if len(each) == 2)


def test_later_logon_gets_a_snapshot_on_md_and_none_on_ob():
    dealer = Dealer(BONDS, ("ob",), requests_per_second=0)
    dealer.wait(START + 1)
    dealer.link.log_on("ob", dealer.now)
    dealer.link.log_on("md", dealer.now)
    heard = dealer.wait()
    assert [each[35] for each in heard] == ["A", "A", "W", "W", "W", "W"]
    assert [(each[48], each.all(269)) for each in heard[2:]] == [
        (bond_id, ["0", "1"]) for bond_id in dealer.market.benchmarks
    ]


def test_halt_empties_the_book():
    dealer = Dealer(BONDS, ALL, halts=((20, 100),))
    before = dealer.wait(START + 19.9)
    dealer.wait(START + 60)
    assert sum(bool(depth(before, bond.id)) for bond, _ in BONDS) > 4
    assert not any(depth(dealer.received, bond.id) for bond, _ in BONDS)
