from bot.system.background_queue import BackgroundQueue
from tests.support.peer import eventually


def test_a_queue_whose_handler_fails_goes_on_and_drops_only_the_oldest_when_full(caplog):
    handled = []
    queue = BackgroundQueue("test", lambda items: handled.extend([1 // item for item in items]), max_items=2)
    queue.put(0)
    with queue:
        eventually(lambda: "The test failed" in caplog.text)
        for item in (0, 1, -1):
            queue.put(item)
    assert handled == [1, -1]
