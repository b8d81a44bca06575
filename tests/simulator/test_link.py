import subprocess
import sys

import pytest
import simplefix

from tests.simulator.dealer import START, Dealer, whole, winning


def test_messages_are_framed_as_an_independent_codec_frames_them_and_numbered_by_session():
    dealer = Dealer(sessions=("rq", "tr", "dc", "ob", "md"))
    request = dealer.request(whole)
    dealer.quote(request, winning(request))
    dealer.wait(request.valid_until)
    for message in dealer.received[-100:]:
        parser = simplefix.FixParser()
        parser.append_buffer(message.text)
        assert parser.get_message().encode().decode() == message.text
    for session in dealer.link.logged_on:
        headers = [each.of(34, 49, 56) for each in dealer.received if each.session == session]
        names = f"OPENYIELD-{session.upper()}", f"DEALER-{session.upper()}"
        assert headers == [(str(number + 1), *names) for number in range(len(headers))]
    assert dealer.received[0].of(35, 52) == ("A", "20260324-14:00:00.000")


def test_fill_missed_while_down_is_resent_with_its_first_time_and_gaps_are_filled():
    dealer = Dealer(sessions=("rq", "tr", "dc"))
    request = dealer.request(whole)
    dealer.quote(request, winning(request))
    dealer.link.log_out("dc", dealer.now)
    fill, _ = dealer.reports(request.expires)
    dealer.link.log_on("dc", dealer.now, expected=2)
    logon, again, _, gap = dealer.wait()
    assert logon.of(35, 34) == ("A", "4")
    assert again.of(34, 43, 122, 17, 52) == ("2", "Y", fill[52], fill[17], logon[52])
    assert gap.of(35, 34, 36, 123) == ("4", "4", "5", "Y")


def test_messages_already_delivered_are_resent_from_the_number_named():
    dealer = Dealer()
    requests = [each for each in dealer.wait(START + 10) if each[35] == "R"]
    dealer.link.log_on("rq", dealer.now, expected=int(requests[2][34]))
    assert [each.of(34, 131) for each in dealer.wait() if each[35] == "R"] == [
        each.of(34, 131) for each in requests[2:]
    ]


def test_number_beyond_the_venues_is_an_error():
    with pytest.raises(ValueError, match="expects 9 on rq, but the next is 2"):
        Dealer().link.log_on("rq", START, expected=9)


def test_book_feed_starts_afresh_and_resends_nothing():
    dealer = Dealer(sessions=("rq", "ob"))
    dealer.wait(START + 10)
    dealer.link.log_out("ob", dealer.now)
    assert {each.session for each in dealer.wait(START + 20)} == {"rq"}
    dealer.link.log_on("ob", dealer.now)
    assert [each.of(35, 34, 141) for each in dealer.wait()] == [("A", "1", "Y")]


def test_test_request_is_answered_only_while_logged_on():
    dealer = Dealer()
    dealer.wait()
    assert [each.of(35, 112) for each in dealer.send("tr", "1", [(112, "T1")])] == [("0", "T1")]
    assert not dealer.link.send("dc", "1", "112=T2\x01", START)
    assert dealer.wait() == []


@pytest.mark.slow
def test_link_loads_neither_quickfix_nor_the_bots_codec():
    check = "import sys, bot.simulator.link; print({'quickfix', 'bot.fix'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"
