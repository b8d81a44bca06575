"""The archives, which are sealed and compressed folders that hold the older part of the trail and of the marks.

Start reading at `layout.py`, which describes the files. `writer.py` makes an archive, `reader.py` reads its rows for
the trail's store, and `marks.py` and `estimates.py` read the rest for the reference store. `removal.py` deletes what is
archived. `bot.tools.archive` has the order of the steps.
"""
