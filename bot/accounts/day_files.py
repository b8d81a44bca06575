"""The files of profit and risk that the end of each day leaves beside the booking file."""

from datetime import date, datetime, timedelta

from bot.accounts.pnl import book_profit
from bot.accounts.risk import risk_now
from bot.bonds.calendar import midnight_of, previous_business_day
from bot.config.settings import Settings
from bot.model.moment import Moment
from bot.store.opening import read_trail
from bot.system.files import write_json

FOLDER = "accounts"
_DAY = timedelta(days=1)


def write_day_files(settings: Settings, day: date, ended: datetime, now: Moment) -> None:
    """Writes what `pnl` and `risk` give by bond. A day that is ended over a day late gets no file of risk.

    The profit of the days back to the previous business day is written again, now that their closing marks are in.
    """
    folder = settings.data_dir / FOLDER
    folder.mkdir(mode=0o700, exist_ok=True)
    with read_trail(settings) as trail:
        for back in range((day - previous_business_day(day)).days + 1):
            path = folder / f"{(each := day - back * _DAY)}-pnl.json"
            if not back or path.exists():
                profit = book_profit(settings, trail, midnight_of(each), midnight_of(each + _DAY), now.wall)
                write_json(path, profit.statement("bond"))
    if now.wall < ended + _DAY:
        write_json(folder / f"{day}-risk.json", risk_now(settings, now, "bond"))
