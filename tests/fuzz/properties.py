"""What must hold of each parser, whatever bytes it is given. Hypothesis and benchmarks/fuzz.py both feed these."""

from contextlib import suppress
from fractions import Fraction

from msgspec import json

from bot.config.settings import Venue
from bot.fix.decode import decode, envelope
from bot.fix.fields import Fields
from bot.fix.market_data import MarketData
from bot.importers.fix_log import LoggedMessage, read_log
from bot.model import inputs
from bot.model.errors import Failure
from bot.model.moment import Moment
from bot.model.view import MAX_PRICE
from tests.importers.reading import AMAZON, ATT, NOTE, NOW, read

VENUE = Venue(comp_id="SHERWOOD", client_id="Sherwood", rq="127.0.0.1:1", tr="127.0.0.1:2")
HEAD = "34=7|49=OPENYIELD-RQ|52=20260325-15:00:00.250|56=SHERWOOD-RQ|"
MESSAGES = [
    f"35={kind}|{HEAD}{body}|".replace("|", "\x01").encode()
    for kind, body in [
        ("R", f"131=R1|146=1|48={ATT}|22=4|537=1|54=1|38=100|62=20260325-15:00:04|126=20260325-11:00:30"),
        ("AI", "117=Q1|131=R1|297=0|132=99.5|58=ok"),
        ("8", f"11=Q1|17=E1|37=O1|48={ATT}|54=2|150=F|39=1|32=40|14=40|31=99.5|136=1|137=2.5|448=B|452=17|64=20260326"),
        ("8", f"11=Q1|17=E2|19=E1|48={ATT}|54=2|150=G|39=B|32=30|31=99.25|43=Y|122=20260325-14:00:00"),
        ("h", "340=2"),
        ("6", f"23=I1|28=N|48={ATT}|54=1|27=50.00|44=99.5|104=A|236=4.5|218=80|699={NOTE}"),
        ("W", f"48={ATT}|268=2|269=0|270=99|271=10|269=1|270=100|271=20"),
        ("X", f"268=2|279=0|269=2|48={ATT}|270=99.5|271=5|279=1|269=0|48={ATT}|270=99|271=10"),
    ]
]
TABLES = {
    "bonds": f"isin,product,coupon,maturity,calls,issuer\n{ATT},corporate,4 1/2,5/15/35,2034-11-15@100,AT&T\n",
    "marks": f"Prices as of Mar 24, 2026\ncusip;bid;offer;yield\n;;;%\n{ATT[2:11]};99-16+;99,75;4,5\n",
    "curve": 'Date,"1 Mo","2 Yr","10 Yr"\n03/24/2026,4.1,3.9,4.3\n',
    "positions": f'id\tface\tprice\tas_of\n{ATT}\t"(1,000,000)"\t99.5\t2026-03-24 17:00 ET\nTotal\t1MM\n',
    "trades": f"trade_id|id|side|face|price|time\nT1|{ATT}|buy|250k|99.5|2026-03-25T10:00:00-04:00\n",
    "restricted": f"id,issuer\n{ATT},\n,Acme\n",
}


def framed(body):
    message = b"8=FIX.4.4\x019=%d\x01%b" % (len(body), body)
    return message + b"10=%03d\x01" % (sum(message) % 256)


def check_fix(data):
    """Nothing is raised, all can be stored, and a size, a price or a side is the one that was written."""
    text = data.decode(errors="surrogateescape")
    pairs = [field.partition("=")[::2] for field in text.split("\x01") if "=" in field]
    written, fields = dict(reversed(pairs)), Fields(text)
    message = decode(envelope("rq", fields, Moment(NOW, 0.0)), fields, VENUE)
    _check_storable(message)
    if isinstance(message, inputs.QuoteRequest):
        assert (message.rfo, message.side) == (written["131"], {"1": "bid", "2": "offer"}[written["54"]])
        assert message.face == Fraction(written["38"]) * 1000 > 0
    if isinstance(message, inputs.ExecutionReport) and (report := message.report).form in ("fill", "correction"):
        assert report.side == {"1": "bid", "2": "offer"}[written["54"]]
        assert (report.face, report.price) == (Fraction(written["32"]) * 1000, Fraction(written["31"]))
        assert min(report.face, report.price) > 0
    _check_market_data(text, pairs, "ob", VENUE.model_copy(update={"ob": "127.0.0.1:3"}))
    _check_market_data(text, pairs, "md", VENUE)


def _check_market_data(text, pairs, session, venue):
    market = MarketData(venue)
    market.on_message(session, text)
    news = market.take_update()
    books = [market.book(security) for security in news.changed]
    for each in (*news.prints, *(level for book in books for level in (*book.bids, *book.offers))):
        _check_storable(each)
        assert 0 < each.price < MAX_PRICE
        assert each.price in map(float, _numbers(pairs, "44", "270"))
        assert 0 < Fraction(each.face, 1000) in _numbers(pairs, "27", "271")


def _numbers(pairs, *tags):
    for tag, value in pairs:
        with suppress(ValueError):
            if tag in tags and set(value) <= set("+-.0123456789") and len(value) < 99:
                yield Fraction(value)


def _check_storable(value):
    stored = json.encode(value)
    assert json.decode(stored, type=type(value)) == value
    assert stored.isascii()


def check_log(data, folder):
    """Whatever is read has its right length and checksum, and no line hides the sound messages around it."""
    sound = framed(MESSAGES[0])
    _read_log(data, folder)
    found = _read_log(b"\n".join([sound, data, framed(data), sound]), folder)
    assert found is None or (len(found) >= 2 and found[0] == found[-1] == sound)


def _read_log(content, folder):
    (path := folder / "log").write_bytes(content)
    try:
        found = [
            each for each in read_log(path) if isinstance(each, LoggedMessage) and each.type not in ("A", "4", "5")
        ]
    except Failure:
        return None
    for message in found:
        _, length, rest = message.text.split(b"\x01", 2)
        assert (int(length[2:]), int(rest[-4:-1])) == (len(rest) - 7, sum(message.text[:-7]) % 256)
        assert message.number < 2**63
    return [message.text for message in found]


def check_table(data, folder):
    """As any kind of file it is read or refused. Between sound rows, it neither changes nor hides one in silence."""
    for kind in TABLES:
        with suppress(Failure):
            assert b"\\u0000" not in json.encode(read(folder, kind, data)[0]).replace(b"\\\\", b"")
    before, after = f"id,price,as_of\n{AMAZON},99.125,2026-03-24\n", f"\n{NOTE},101.5,2026-03-24\n"
    try:
        marks, table = read(folder, "marks", before.encode() + data + after.encode())
    except Failure:
        return
    found = {(mark.id, str(mark.price)) for mark in marks}
    assert (AMAZON, "99.125") in found
    assert (NOTE, "101.5") in found or any(NOTE in skip.cause for skip in table.skips)
