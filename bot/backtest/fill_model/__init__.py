"""Deciding whether a quote that was never sent would have been filled.

The venue publishes no result of an auction, and the requester's reserve (the worst price that it will accept) is
hidden. A recording has only the rivals' quotes in the order book, the public trade prints, and what became of the
quote that the recorded bot really sent. From these, each simulated quote gets three amounts of face. The comments in
this package speak of bids; offers mirror them.

- Certain: the recorded bot was filled at our bid or lower, or a trade printed below our bid.
- Possible: the face requested, less what rivals bid for at higher prices. If a recorded bid that was at least as high
  stood as long and was left unfilled, no more is possible than that bid got.
- Expected: the certain face, plus the rest weighted by the chance that the reserve allows our bid. The chance is
  learned from the auctions that ended earlier.

For example, a seller asks for bids on 100,000 and we bid 99.75. One rival bids 99.90 for 30,000 and another 99.70 for
40,000, and both trade. The print at 99.70 makes 40,000 certain, and the higher rival leaves 70,000 possible.

A backtest needs one path for its positions and limits, so a certain fill is delivered at the moment of the trade that
proves it, and an uncertain one is drawn at random as the quote ends.

Start with `auction.py`, which has the rules for one auction. `open_auctions.py` routes each recorded event to its
auction, `reserves.py` learns the chance, and `venue.py` answers the engine's orders with acknowledgements and fills.
"""
