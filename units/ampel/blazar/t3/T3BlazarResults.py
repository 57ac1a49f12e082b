from collections.abc import Generator
from typing import cast

from ampel.abstract.AbsT3Supplier import AbsT3Supplier
from ampel.content.T2Document import T2Document
from ampel.struct.AmpelBuffer import AmpelBuffer
from ampel.struct.T3Store import T3Store

from ampel_blazar.store import Database, new_results


class T3BlazarResults(AbsT3Supplier[Generator[AmpelBuffer, None, None]]):
    """Supplies only the T2 results that no episode tracker has taken in yet."""

    #: The channel's name.
    name: str

    def supply(self, t3s: T3Store) -> Generator[AmpelBuffer, None, None]:
        db = Database(self.context.db.get_collection("t2").database, self.name)
        for target, results in new_results(db):
            yield AmpelBuffer(id=target, t2=cast(list[T2Document], results))
