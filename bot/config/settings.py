"""The settings file, as frozen and typed values."""

from collections import Counter
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, SecretStr, field_validator

from bot.bonds.curve import TREASURY
from bot.bonds.terms import Bond, Product
from bot.config.hours import WEEKDAYS, SequenceReset, Weekday, read_hours
from bot.config.imports import ImportProfile
from bot.config.limits import Limits
from bot.config.values import Address, Amount, Count, Names, Number, OneOrMore, Seconds, Section, WireText, checked_by
from bot.model.estimates import Basis, StandIn
from bot.model.inputs import Session
from bot.model.trades import Side

Units = Literal["bonds", "face"]


class Venue(Section):
    """The `[venue]` table: who we are to the venue, its FIX sessions' addresses, and its conventions."""

    comp_id: WireText
    client_id: WireText
    rq: Address
    tr: Address
    dc: Address | None = None
    ob: Address | None = None
    md: Address | None = None
    environment: Literal["production", "test"] = "production"
    reconnect_seconds: Annotated[Count, Field(ge=1)] = 1
    heartbeat_seconds: Annotated[Count, Field(ge=1)] = 30
    clearing_firm: WireText | None = None
    account: WireText | None = None
    trader: WireText | None = None
    customer_code: WireText | None = None
    id_source: Literal["isin", "cusip", "figi"] = "isin"
    units: Units = "bonds"
    quote_units: Units = "bonds"
    tick: Annotated[Decimal, Field(gt=0, le=1)] = Decimal("0.001")
    collection_seconds: Seconds = 5.0
    firm_seconds: Seconds = 25.0
    change_size: Literal["remainder", "total", "cancel-on-fill"] = "remainder"
    hours: Annotated[str, checked_by(read_hours)] | None = None
    days: Annotated[OneOrMore[Weekday], Field(min_length=1)] = WEEKDAYS
    sequence_reset: SequenceReset = "never"

    def addresses(self, *sessions: Session) -> dict[Session, str]:
        """Returns the address of each of the sessions that has one."""
        return {session: address for session in sessions if (address := getattr(self, session))}


class When(Section):
    """A strategy's `when` table: the conditions that an RFO must meet to go to that strategy.

    Every condition that is set must hold, and a list is met by any member.
    """

    product: OneOrMore[Product] | None = None
    side: Side | None = None
    summon: bool | None = None
    min_face: Count | None = None
    max_face: Count | None = None
    min_years: Amount | None = None
    max_years: Amount | None = None
    rating: Names | None = None
    sector: Names | None = None
    state: Names | None = None
    issuer: Names | None = None
    id: Names | None = None
    basis: OneOrMore[Basis] | None = None
    share: Annotated[Amount, Field(le=1)] | None = None


class StrategyRoute(Section):
    """One `[[strategy]]` table: a strategy, its parameters, and the RFOs that go to it."""

    name: Annotated[str, Field(min_length=1)]
    use: Annotated[str, Field(min_length=1)]
    params: dict[str, Any] = Field(default_factory=dict)
    when: When = When()


class Timing(Section):
    """The `[timing]` table: how long before the deadline a quote must leave, and what a strategy may use."""

    send_margin_ms: Count = 100
    strategy_ms: Annotated[Count, Field(ge=1, le=5000)] = 250
    strategy_memory_mb: Annotated[Count, Field(ge=16)] = 512


class Fees(Section):
    """The `[fees]` table: what a trade costs us, in dollars."""

    per_ticket: Amount = 0.0
    per_bond: Amount = 0.0

    def dollars(self, face: int) -> float:
        return self.per_ticket + self.per_bond * face / 1000

    def points(self, face: int) -> float:
        """Returns the fees of a trade in percent of its face."""
        return 100 * self.dollars(face) / face


class CurveLink(Section):
    """How a product's yields move with a curve."""

    curve: str = TREASURY
    beta: Number = 1.0


class ProductValuation(CurveLink):
    """One product's table: its curve, and what may stand in for a missing or stale mark, best first."""

    estimates: OneOrMore[StandIn] = ()


class MunicipalValuation(ProductValuation):
    """How municipal yields move with a curve. By default it is their own, as they do not track Treasuries."""

    curve: str = "municipal"


class TipsCurveLink(CurveLink):
    """How the real yields of TIPS move with a curve. By default it is their own, and not the nominal one."""

    curve: str = "real"


class FairValue(Section):
    """The `[fair_value]` table: which marks to prefer, and the curves and benchmarks that move them."""

    sources: OneOrMore[str] = ()
    benchmarks: OneOrMore[str] = ()
    max_benchmark_width_bp: Amount = 3.0
    min_benchmark_face: Count = 100_000
    treasury: ProductValuation = ProductValuation()
    agency: ProductValuation = ProductValuation()
    corporate: ProductValuation = ProductValuation()
    municipal: MunicipalValuation = MunicipalValuation()
    tips: TipsCurveLink = TipsCurveLink()

    def link_of(self, bond: Bond) -> CurveLink:
        """Returns the table that says how the bond moves with a curve."""
        link: CurveLink = getattr(self, "tips" if bond.kind == "tips" else bond.product)
        return link

    def estimates_for(self, bond: Bond) -> tuple[StandIn, ...]:
        """Returns what may stand in for the bond's mark, best first."""
        table: ProductValuation = getattr(self, bond.product)
        return table.estimates

    def products_on(self, *stand_ins: StandIn) -> list[Product]:
        """Returns the products that may be quoted on any of those stand-ins, or on any at all if none is named."""
        wanted = {*(stand_ins or get_args(StandIn))}
        return [product for product in get_args(Product) if wanted & {*getattr(self, product).estimates}]


class Monitor(Section):
    """The `[monitor]` table: where metrics and alerts go, and when the day ends."""

    metrics: Address | None = None
    webhook: SecretStr | None = None
    notify: OneOrMore[SecretStr] = ()
    end_of_day: Annotated[str, Field(pattern=r"^([01]\d|2[0-3]):[0-5]\d$")] = "17:30"


class Database(Section):
    """The `[database]` table, which names a PostgreSQL database to use in place of SQLite.

    Without a URL, the stores are SQLite files in `data_dir`.
    """

    url: SecretStr | None = None


class Settings(Section):
    """The whole settings file."""

    mode: Literal["live", "shadow"] = "shadow"
    data_dir: Path = Path("var")
    venue: Venue
    limits: Limits
    strategy: tuple[StrategyRoute, ...]
    timing: Timing = Timing()
    fees: Fees = Fees()
    fair_value: FairValue = FairValue()
    monitor: Monitor = Monitor()
    database: Database = Database()
    profiles: dict[str, ImportProfile] = Field(default_factory=dict, alias="import")

    @field_validator("strategy")
    @classmethod
    def _named_once(cls, routes: tuple[StrategyRoute, ...]) -> tuple[StrategyRoute, ...]:
        if repeated := [name for name, count in Counter(route.name for route in routes).items() if count > 1]:
            raise ValueError(f'two strategies are named "{repeated[0]}"')
        return routes

    @property
    def database_url(self) -> str | None:
        return self.database.url.get_secret_value() if self.database.url else None

    def public(self) -> dict[str, Any]:
        """Returns what the file said, less its secrets and its place on disk. This is what the trail keeps."""
        hidden: dict[str, Any] = {"data_dir": True, "database": True, "monitor": {"webhook", "notify"}}
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude=hidden)
