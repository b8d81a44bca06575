"""The decisions. Each function here reads the state through a `Context` and yields facts.

In the order of an RFO's life: `requests.py` takes it to a quote or a pass, with `routing.py` choosing the strategy.
`quotes.py` follows the quote until it ends, and `fills.py` books its trades. `sessions.py` handles starts, stops and
disconnects, `commands.py` an operator's commands, `adjustments.py` a trader's overrides, blocks and widenings, and
`order_book.py` the market data.
"""
