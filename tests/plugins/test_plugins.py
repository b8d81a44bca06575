import pytest

from bot.config.settings import StrategyRoute
from bot.model.errors import UsageError
from bot.plugins.finder import find_plugin
from bot.plugins.loader import build_strategy
from tests.support.bench import strategy_source
from tests.support.script import terms


def load(folder, use, **params):
    return build_strategy(find_plugin(StrategyRoute(name="mine", use=use), folder), params, 0)


@pytest.mark.parametrize(
    ("source", "use", "params", "says"),
    [
        (None, "spred", {}, 'Did you mean "spread"'),
        (None, "absent.py:Own", {}, "absent.py: No such file"),
        (None, "spread", {"margn": 1}, "margn is not a known key. Did you mean margin"),
        (None, "spread", {"margin": "wide"}, "margin = 'wide' is wrong"),
        ("x = (", "own.py:Own", {}, "SyntaxError"),
        ("\n1 / 0", "own.py:Own", {}, "division by zero (own.py, line 2)"),
        ("raise SystemExit", "own.py:Own", {}, "SystemExit"),
        ("class Own: pass", "own.py:Own", {}, "no subclass of bot.api.Strategy named Own"),
        ("from bot.api import *\nclass Own(Strategy): pass", "own.py:Own", {}, "price"),
    ],
)
def test_a_strategy_that_cannot_be_loaded_says_why(tmp_path, source, use, params, says):
    (tmp_path / "own.py").write_text(source or "")
    with pytest.raises(UsageError) as error:
        load(tmp_path, use, **params)
    assert says in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_strategy_file_loads_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "own.py").write_text(strategy_source("return Pass('café')"), encoding, newline="\r\n")
    assert load(tmp_path, "own.py:Own").price(None, None).reason == "café"


BAD_BODIES = [
    "raise ValueError('boom')",
    "sys.exit(1)",
    "return None",
    "return 99.5",
    *(f"return Quote({price})" for price in ("float('nan')", "float('inf')", 0, -1, 1e15, "'99'", True, "10**400")),
    *(f"return Quote(99, face={face})" for face in (0, -1000, "'5000'", "float('nan')")),
    "return Quote(99, parts={'a': 'b'})",
    "return Quote(99, parts=[1])",
    "view.fair.price = 1",
]


def test_an_exception_or_nonsense_is_a_pass_for_that_rfo_alone(bench):
    for body in BAD_BODIES:
        bench.use(f"if rfo.face > 1000: return Quote(99)\n        {body}")
        assert (bench.reason(size=1), bench.reason(size=5)) == ("strategy failed", None), body


@pytest.mark.parametrize("price", ["99", "__import__('decimal').Decimal(99)", "__import__('numpy').float32(99)"])
def test_any_kind_of_number_is_a_price(bench, price):
    bench.use(f"return Quote({price}, face=5000.0)")
    assert terms(bench.quote())[1:] == ("99.000", "5")


def test_a_strategys_own_reason_is_the_reason_and_its_prints_stay_off_standard_output(bench, capsys):
    bench.use("print('thinking'); return Pass('too long')")
    assert (bench.reason(), capsys.readouterr().out) == ("too long", "")


def test_the_view_is_as_of_now(make_bench):
    bench = make_bench(fees={"per_ticket": 10})
    bench.fill(bench.live())
    bench.use(
        "return Pass(f'{rfo.side} {rfo.sign} {view.position} {view.dv01:.0f} {view.time_left:.1f} {view.fees} '"
        " f'{view.settle} {view.price_at(view.yield_at(98)):.6f}')"
    )
    assert bench.reason() == "bid 1 100000 47 3.9 0.01 2027-01-13 98.000000"
