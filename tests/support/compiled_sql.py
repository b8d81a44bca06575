"""Has all the SQLAlchemy engines of a test process share the SQL that they compile.

Each engine would otherwise compile every statement again, and the tests open thousands of them.
"""

import sqlalchemy as sa


class _SharedCache(dict):
    """SQLAlchemy's keys begin with the engine's own dialect object, for which this puts the dialect's name."""

    def get(self, key):
        return super().get((key[0].name, *key[1:]))

    def __setitem__(self, key, compiled):
        super().__setitem__((key[0].name, *key[1:]), compiled)


def share_compiled_sql():
    cache = _SharedCache()
    sa.event.listen(sa.Engine, "engine_connect", lambda connection: connection.execution_options(compiled_cache=cache))
