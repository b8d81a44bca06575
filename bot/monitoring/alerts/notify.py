"""Sends alerts through Apprise to an address of `monitor.notify`. Addresses are secrets, and are never logged."""

from contextlib import suppress

from apprise import Apprise, AppriseAsset, NotifyFormat, NotifyType

from bot.model.errors import UsageError
from bot.monitoring.alerts.queue import AlertMessage, Refused


class AppriseDestination:
    """Delivers alerts through Apprise to one address of `monitor.notify`, such as a pager or a chat channel.

    Creating it checks the address and connects to nothing.
    """

    def __init__(self, address: str, number: int) -> None:
        # A service time-out makes Apprise use a thread pool, which holds up the exit. Sockets still time out.
        self._apprise = Apprise(asset=AppriseAsset(app_id="rfobot", app_desc="rfobot", service_timeout=0))
        understood = False
        with suppress(Exception):  # The error could quote the address.
            understood = self._apprise.add(address)
        if not understood or len(self._apprise) != 1:
            raise UsageError(
                f"monitor.notify is wrong: address {number} is not one address that Apprise can use, and is not shown "
                "because it is a secret. Compare it with its service's page at https://github.com/caronc/apprise/wiki."
            )
        self.name = f"address {number} of monitor.notify"

    def deliver(self, message: AlertMessage) -> None:
        """Apprise does not say why a delivery failed, so every failure counts as a refusal of that message."""
        try:
            accepted = self._apprise.notify(
                title=f"rfobot: {message.topic}, at {message.time:%F %T} UTC",
                body=message.text,
                body_format=NotifyFormat.TEXT,
                notify_type=NotifyType(message.severity),
            )
        except Exception as error:
            raise Refused(type(error).__name__) from None
        if not accepted:
            raise Refused("the service is unreachable or refuses it")
