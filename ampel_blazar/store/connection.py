"""Reaching a MongoDB server."""

from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from pymongo import MongoClient
from pymongo.database import Database
from pymongo.errors import OperationFailure, PyMongoError

from ampel_blazar.core import BlazarError, describe_failure
from ampel_blazar.store.packing import Document

SELECTION_TIMEOUT_MS = 10_000


def database_prefix(uri: str) -> str:
    """The database that a URI names is AMPEL's `mongo.prefix`."""
    return unquote(uri.partition("://")[2].partition("/")[2].partition("?")[0]) or "Ampel"


@contextmanager
def data_database(uri: str) -> Iterator[Database[Document]]:
    """AMPEL's data database. MongoDB's errors in the block become messages without credentials."""
    try:
        client: MongoClient[Document] = MongoClient(
            uri, serverSelectionTimeoutMS=SELECTION_TIMEOUT_MS
        )
        database = client[f"{database_prefix(uri)}_data"]
    except (PyMongoError, ValueError):
        raise BlazarError(
            "--mongo takes mongodb://[user:password@]host:port[/prefix], percent-encoded"
        ) from None
    with client:
        try:
            yield database
        except PyMongoError as error:
            raise BlazarError(describe(error)) from None


def describe(error: Exception) -> str:
    if not isinstance(error, PyMongoError):
        return describe_failure(error)
    if isinstance(error, OperationFailure):
        return f"MongoDB refused: {(error.details or {}).get('errmsg', error.code)}"
    return f"MongoDB does not answer: {str(error).split(' (configured')[0].split(', Timeout')[0]}"
