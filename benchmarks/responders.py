"""The two responders that rfobot is measured against.

Usage: python benchmarks/responders.py floor|conventional FOLDER PORT

The floor answers with a constant price, and stores nothing of its own. The conventional one looks the bond up
through an ORM, prices it with QuantLib, and commits a row before it answers. Both have the session settings and
the dictionary that rfobot has.
"""

import signal
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import QuantLib as ql
import quickfix as fix
import sqlalchemy as sa
from sqlalchemy import orm

from bot.fix.transport.dictionary import dictionary_xml

SETTINGS = """[DEFAULT]
ConnectionType=initiator
BeginString=FIX.4.4
NonStopSession=Y
HeartBtInt=600
ReconnectInterval=1
SocketNodelay=Y
PersistMessages=N
CheckLatency=N
AllowUnknownMsgFields=Y
ValidateFieldsOutOfOrder=N
FileStorePath={folder}
FileLogPath={folder}
DataDictionary={folder}/dictionary.xml
[SESSION]
SenderCompID=DESK-RQ
TargetCompID=OPENYIELD-RQ
SocketConnectHost=127.0.0.1
SocketConnectPort={port}
"""


class Base(orm.DeclarativeBase):
    pass


class Bond(Base):
    __tablename__ = "bonds"
    isin: orm.Mapped[str] = orm.mapped_column(primary_key=True)
    coupon: orm.Mapped[float]
    maturity: orm.Mapped[date]
    yield_: orm.Mapped[float]


class Quote(Base):
    __tablename__ = "quotes"
    number: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    time: orm.Mapped[datetime]
    request: orm.Mapped[str]
    price: orm.Mapped[float]


def database(folder: Path) -> sa.Engine:
    """As durable as rfobot's trail, and no more."""
    engine = sa.create_engine(f"sqlite:///{folder}/conventional.db")
    for pragma in ("journal_mode=WAL", "synchronous=FULL"):
        sa.event.listen(engine, "connect", lambda connection, _, pragma=pragma: connection.execute(f"PRAGMA {pragma}"))
    Base.metadata.create_all(engine)
    return engine


class Floor(fix.Application):
    def onCreate(self, *_: object) -> None:
        pass

    onLogon = onLogout = toAdmin = fromAdmin = toApp = onCreate

    def fromApp(self, message: fix.Message, session: fix.SessionID) -> None:
        if message.getHeader().getField(35) != "R":
            return
        message.getGroup(1, entry := fix.Group(146, 55))
        rfo, isin = message.getField(131), entry.getField(48)
        quote = fix.Message()
        quote.getHeader().setField(35, "S")
        fields = {117: f"Q{rfo}", 131: rfo, 48: isin, 55: isin, 22: "4", 54: "1", 134: entry.getField(38)}
        for tag, value in (fields | {132: f"{self.price(message, isin):.3f}"}).items():
            quote.setField(tag, value)
        fix.Session.sendToTarget(quote, session)

    def price(self, request: fix.Message, isin: str) -> float:
        return 99.75


class Conventional(Floor):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.session = orm.Session(database(folder), expire_on_commit=False)
        self.calendar, self.day_count = ql.UnitedStates(ql.UnitedStates.GovernmentBond), ql.Thirty360(ql.Thirty360.USA)
        self.issued = ql.Date.todaysDate() - ql.Period(1, ql.Years)

    def price(self, request: fix.Message, isin: str) -> float:
        terms = self.session.get_one(Bond, isin)
        dates = self.issued, ql.Date.from_date(terms.maturity), ql.Period(ql.Semiannual), self.calendar
        schedule = ql.Schedule(*dates, ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False)
        bond = ql.FixedRateBond(1, 100, schedule, [terms.coupon / 100], self.day_count)
        price = bond.cleanPrice(terms.yield_ / 100, self.day_count, ql.Compounded, ql.Semiannual) - 0.25
        self.session.add(Quote(time=datetime.now(UTC), request=request.toString(), price=price))
        self.session.commit()
        return price


if __name__ == "__main__":
    kind, folder = sys.argv[1], Path(sys.argv[2])
    (folder / "dictionary.xml").write_text(dictionary_xml())
    (folder / "fix.cfg").write_text(SETTINGS.format(folder=folder, port=sys.argv[3]))
    application, settings = (
        Floor() if kind == "floor" else Conventional(folder),
        fix.SessionSettings(f"{folder}/fix.cfg"),
    )
    stores, logs = fix.FileStoreFactory(settings), fix.FileLogFactory(settings)
    initiator = fix.SocketInitiator(application, stores, settings, logs)
    initiator.start()
    signal.pause()
