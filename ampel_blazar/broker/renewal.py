"""Retraining and recalibrating on a schedule."""

from pymongo.errors import PyMongoError

from ampel_blazar.broker.workshop import CountWorkshop, CurveWorkshop
from ampel_blazar.channel import Channel
from ampel_blazar.core import describe_failure, no_progress
from ampel_blazar.store import Database, History, Shelf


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
