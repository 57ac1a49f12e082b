"""Notices as files."""

from pathlib import Path

from ampel_blazar.core import write_atomically
from ampel_blazar.notices.notice import Notice
from ampel_blazar.notices.outlets.outlet import DeliveryError


class FileOutlet:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def send(self, notice: Notice) -> None:
        try:
            write_atomically(self._folder / f"{notice.name}.xml", notice.xml)
            write_atomically(self._folder / f"{notice.name}.json", notice.json)
        except OSError as error:
            raise DeliveryError(f"cannot write to {self._folder}: {error.strerror}") from None
