"""Training and retraining, beside the processes that alert."""

from contextlib import suppress

from pymongo.errors import PyMongoError

from ampel_blazar.channel import Channel
from ampel_blazar.core import describe_failure
from ampel_blazar.detectors import Archive, NoModelYet
from ampel_blazar.store import Database, History, ModelStore, unscored_entries


def renew_models(db: Database, channel: Channel) -> None:
    """Add the models that are due. A target whose training fails keeps its old one."""
    models = ModelStore(db)
    waiting = {entry["target"] for entry in unscored_entries(db)}
    for target in sorted(channel.targets, key=lambda target: target.name not in waiting):
        try:
            history = History(db, target)
            has_data = {
                "counts": history.first_count <= history.last_count,
                "curves": history.curves,
            }
            for detector in channel.detectors(target):
                if has_data.get(detector.takes):
                    with suppress(NoModelYet):
                        detector.renew(Archive(target.name, history, models))
        except PyMongoError:
            raise
        except Exception as error:
            db.note_problem("training", target.name, describe_failure(error))
        else:
            db.note_problem("training", target.name, None)
