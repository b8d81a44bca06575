"""Groups and message types that the specification does not mention."""

from tests.simulator.dealer import Dealer, winning


def heard(**scenario):
    dealer = Dealer(sessions=("rq", "tr", "ob"), **scenario)
    for request in dealer.requests(40):
        dealer.quote(request, winning(request), quote_id=request.id)
    return dealer.received


def test_groups_are_added_to_each_kind_of_message_and_change_nothing_else():
    plain, extended = heard(), heard(unknown_groups=True)
    types, tags = {each[35] for each in plain}, {tag for each in plain for tag in each}
    assert {each[35] for each in extended} > types >= {"R", "AI", "8", "6"}

    def known(messages):
        kept = tags - {9, 10, 34}
        return [[field for field in each.fields if field[0] in kept] for each in messages if each[35] in types]

    assert known(extended) == known(plain)
    assert all(set(each) - tags for each in extended if each[35] in ("R", "AI", "8", "6"))
    assert {len(str(tag)) for each in extended for tag in set(each) - tags} >= {3, 4, 5}
    assert [each.text for each in heard(unknown_groups=True)] == [each.text for each in extended]
