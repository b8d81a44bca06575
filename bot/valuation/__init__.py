"""What a bond is worth now.

Start with `valuer.py`, which gives the fair value that quotes are made from. It takes three steps: `marks.py` chooses a
mark and turns it into a price, `rolling.py` brings that to today's settlement, and `curve_move.py` finds how far rates
have moved since the mark was made. `doubts.py` finds marks that are not fit to quote on, and `principal.py` gives the
factor or index ratio that turns face into principal.

Where the mark is missing or stale, `stand_ins.py` chooses an `estimate.py` to take its place: from `prints.py`, from
`grid.py`, or from a stored fit of `bot.comparables`.

`profit.py` splits the change in what a position is worth into margin, carry, rates, credit and fees.
"""
