"""Retraining and recalibrating on a schedule."""

from pymongo.errors import PyMongoError

from ampel_blazar.broker.workshop import CountModels, CurveModels
from ampel_blazar.channel import Channel
from ampel_blazar.core import describe_failure, no_progress
from ampel_blazar.store import Database, History, ModelStore


def renew_models(db: Database, channel: Channel) -> None:
    """Add the models that are due. A target whose training fails keeps its old one."""
    model_store = ModelStore(db)
    for target in channel.targets:
        try:
            history = History(db, target)
            if history.first_count <= history.last_count:
                CountModels(channel, target, history, model_store).renew(no_progress)
            if history.curves:
                CurveModels(channel, target, history, model_store).renew(no_progress)
        except PyMongoError:
            raise
        except Exception as error:
            db.note_problem("training", target.name, describe_failure(error))
        else:
            db.note_problem("training", target.name, None)
