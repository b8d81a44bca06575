"""The request for the venue's security list, and the fragments that answer it."""

from bot.fix.fields import SOH, Fields
from bot.model.errors import Failure

ALL_SECURITIES = 4


class SecurityList:
    """One request for the venue's security list, which collects the fragments of the answer."""

    def __init__(self, request_id: str) -> None:
        self.request = f"320={request_id}{SOH}559={ALL_SECURITIES}{SOH}"
        """The body of the SecurityListRequest (35=x)."""
        self.complete = False
        self._request_id = request_id
        self._fragments: dict[tuple[str, ...], None] = {}
        """Fragments are kept by content, because a repeat must count once and tag 322 does not tell them apart."""
        self._count = 0
        self._total: int | None = None

    @property
    def securities(self) -> list[str]:
        return list(dict.fromkeys(security for fragment in self._fragments for security in fragment))

    @property
    def progress(self) -> str:
        return f"{self._count:,}{'' if self._total is None else f' of {self._total:,}'} securities"

    def read(self, text: str) -> None:
        """Reads a message with `|` between its fields, and ignores all but a 35=y or 35=AA for this request."""
        fields = Fields(text.replace("|", SOH))
        if fields.get("35") not in ("y", "AA") or fields.get("320") not in ("", self._request_id):
            return
        if (result := fields.get("560")) not in ("", "0"):
            why = fields.get("58") or "no reason given"
            raise Failure(f"The venue refused its security list (560={result}): {why}.")
        named_by = "48" if "48" in fields else "55"
        fragment = tuple(value for tag, value in fields.pairs if tag == named_by)
        if fragment not in self._fragments:
            self._fragments[fragment] = None
            self._count += len(fragment)
        if (total := fields.get("393")).isdecimal() and len(total) < 10:
            self._total = int(total)
        counted = self._total is not None and self._count >= self._total
        if fields.get("893") == "Y" and self._total is not None and not counted:
            raise Failure(f"The security list is incomplete: its last fragment came after {self.progress}. Try again.")
        self.complete = fields.get("893") == "Y" if "893" in fields else counted
