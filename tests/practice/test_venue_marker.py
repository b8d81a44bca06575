from bot.practice.demo import free_ports
from bot.practice.venue_marker import marked_as_practice_venue, practice_venue_at


def test_marker_holds_only_for_all_the_addresses_and_while_the_venue_serves(tmp_path):
    first, second, third = (f"127.0.0.1:{port}" for port in free_ports(3))
    with marked_as_practice_venue([first, second], tmp_path):
        assert practice_venue_at([first, second.replace("127.0.0.1", "localhost")]) == tmp_path
        assert practice_venue_at([first, third]) is None
    assert practice_venue_at([first, second]) is None
