"""Retraining and recalibrating on a schedule."""

from pymongo.errors import PyMongoError

from ampel_blazar._errors import describe_failure
from ampel_blazar._types import no_progress
from ampel_blazar.broker._database import Database
from ampel_blazar.broker._history import History
from ampel_blazar.broker._shelf import Shelf
from ampel_blazar.broker._workshop import CountWorkshop, CurveWorkshop
from ampel_blazar.channel._definition import Channel


def renew_models(db: Database, channel: Channel) -> None:
    """Add the models that are due to the shelf. A target whose training fails keeps its old one."""
    shelf = Shelf(db)
    for target in channel.targets:
        try:
            history = History(db, target)
            if history.first_count <= history.last_count:
                CountWorkshop(channel, target, history, shelf).renew(no_progress)
            if history.curves:
                CurveWorkshop(channel, target, history, shelf).renew(no_progress)
        except PyMongoError:
            raise
        except Exception as error:
            db.note_problem("training", target.name, describe_failure(error))
        else:
            db.note_problem("training", target.name, None)
