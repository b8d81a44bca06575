from datetime import UTC, datetime
from decimal import Decimal

from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import json

from bot.config.settings import Venue
from bot.fix.decode import decode, envelope
from bot.fix.fields import Fields
from bot.model import inputs
from bot.model.moment import Moment

VENUE = Venue(comp_id="SHERWOOD", client_id="Sherwood", rq="127.0.0.1:1", tr="127.0.0.1:2")
NOW = Moment(datetime(2027, 1, 12, 15, tzinfo=UTC), 0.0)
TAGS = [6, 11, 14, 17, 19, 22, 31, 32, 34, 37, 38, 39, 41, 43, 44, 48, 52, 54, 55, 58, 60, 62, 64, 97, 117, 118, 122]
TAGS += [126, 131, 132, 133, 136, 137, 146, 150, 159, 297, 340, 448, 452, 537]
VALUES = ["", "0", "1", "2", "4", "5", "F", "G", "H", "Y", "17", "99.5", "-1", "٣", "²", "1e9", "\udce9", "\x00"]
VALUES += ["20270112-15:00:04", "20270112-25:00:04", "00000000-00:00:00", "99991231-23:59:59", "20270112"]


def decoded(text):
    fields = Fields(text)
    return decode(envelope("rq", fields, NOW), fields, VENUE)


def test_each_of_the_venues_own_examples_decodes(shared):
    lines = (shared / "venue/examples.txt").read_text().splitlines()
    found = [decoded(line.replace("|", "\x01")) for line in lines if "|49=OPENYIELD-" in line and line.startswith("8=")]
    request, removal, *rest = found
    assert (request.side, request.face, request.summon, request.security.source) == ("bid", 100_000, False, "4")
    windows = [(deadline - request.fix.sent).total_seconds() for deadline in (request.valid_until, request.expire_time)]
    assert windows == [4.444, 9.444]
    assert (removal.status, removal.price, removal.request_id[:3]) == ("cancelled", Decimal("97.3681"), "RFO")
    statuses = [each.status if isinstance(each, inputs.QuoteStatusReport) else type(each).__name__ for each in rest]
    assert statuses == ["OtherMessage", "accepted", "OtherMessage", "cancelled", "accepted", *["OtherMessage"] * 4]


@settings(max_examples=400, derandomize=True, deadline=None)
@given(
    st.sampled_from(["R", "AI", "8", "h", "j", ""]),
    st.dictionaries(st.sampled_from(TAGS), st.sampled_from(VALUES) | st.text(max_size=6), max_size=5),
)
def test_no_damage_to_a_message_makes_the_decoder_raise_or_give_what_cannot_be_stored(kind, damage):
    whole = {131: "A", 48: "X", 54: 1, 38: 5, 150: "F", 39: 1, 17: "E", 32: 5, 31: 99, 297: 0} | damage
    message = decoded(f"35={kind}\x01" + "".join(f"{tag}={value}\x01" for tag, value in whole.items()))
    assert json.decode(json.encode(message), type=type(message)) == message
    assert message.fix.text.isascii()
    if isinstance(message, inputs.QuoteRequest):
        assert message.face == Decimal(str(whole[38]).partition("\x01")[0]) * 1000 > 0
