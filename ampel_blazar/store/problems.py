"""What is wrong at present, for `status` and the page."""

from ampel_blazar.store.database import Database


class Problems:
    """Spares the database a write for each alert, by writing only what changes."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._known: dict[tuple[str, str], str | None] = {}

    def note(self, stage: str, target: str, problem: str | None) -> bool:
        """Whether there is a new problem."""
        if self._known.get((stage, target), "") == problem:
            return False
        self._db.note_problem(stage, target, problem)
        self._known[stage, target] = problem
        return problem is not None

    def targets_at(self, stage: str) -> set[str]:
        return {target for (at, target), problem in self._known.items() if problem and at == stage}
