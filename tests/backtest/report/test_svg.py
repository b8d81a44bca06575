import re

import pytest

from bot.backtest.report.svg import Chart, Series, band


@pytest.mark.parametrize(
    "points", [[(0, 0)], [(0, 0), (5, 0)], [(3, 250)], [(0, -1e-12), (1, 1e-12)], [(0, -4e9), (1, -3e9)]]
)
def test_a_flat_tiny_or_single_point_line_is_drawn_beside_an_empty_band(points):
    drawing = Chart("", "", [band("", [], []), Series("", "dots", points)]).drawing()
    assert drawing.count("<circle") == len(points)
    assert 'class="series dots"' in drawing
    assert not re.search(r"\b(nan|inf)\b", drawing)


def test_a_label_with_markup_stays_text_and_the_drawing_has_no_script():
    drawing = Chart("", "", [Series("<b>", "main", [(0, 0), (1, 2e6)])], [(0, "<i>")]).drawing()
    assert "&lt;i&gt;" in drawing
    assert ">2MM<" in drawing
    assert not re.search("<(b|i|script|style)>|href", drawing)
