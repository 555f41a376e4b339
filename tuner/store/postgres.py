"""A PostgreSQL database, shared between machines."""

import secrets

from optuna.storages import RDBStorage
from sqlalchemy import create_engine, make_url
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.pool import NullPool

from tuner.errors import InputError, RunError
from tuner.store.database import Database

_WRITE_LOCK = 2**60  # above every owner's number


class Postgres(Database):
    def __init__(self, address: str, create: bool) -> None:
        try:
            url = make_url(address).set(drivername="postgresql+psycopg")
        except (SQLAlchemyError, ValueError):
            url = None
        # A bare @ or / in a password would move part of it into the host or the name, which messages show.
        if (
            url is None
            or "@" in f"{url.host}{url.database}"
            or (url.username is None and "@" in address.partition("?password")[0])
        ):
            raise InputError("the storage URL is malformed; write @ and / in a password as %40 and %2F")
        self._url = url
        self._secrets = [url.password, *url.normalized_query.get("password", ())]
        self.label = f"postgresql://{url.host or ''}{f':{url.port}' if url.port else ''}/{url.database or ''}"
        try:
            self.engine = create_engine(url, poolclass=NullPool, connect_args={"connect_timeout": 15})
            self.connection = self.engine.connect()
        except SQLAlchemyError as error:
            raise InputError(f"{self.label}: cannot connect: {self._without_secrets(error)}") from None
        with self.transaction(write=True):
            if not self._has_table("alembic_version"):
                if not create:
                    raise InputError(f"{self.label} holds no studies")
                if not self._has_table("version_info") and any(map(self._has_table, ["studies", "trials"])):
                    raise InputError(f"{self.label} has another program's tables; use an empty database")
                self.for_optuna().engine.dispose()  # makes the tables
        self.check_schema()

    def _has_table(self, name: str) -> bool:
        return self.run("SELECT to_regclass(:name)", name=name).scalar() is not None

    def for_optuna(self) -> RDBStorage:
        return RDBStorage(self._url.render_as_string(hide_password=False), {"pool_pre_ping": True})

    def _begin(self, write: bool) -> None:
        if write:
            self.run("SELECT pg_advisory_xact_lock(:lock)", lock=_WRITE_LOCK)
        else:
            self.run("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")

    def _explain(self, error: BaseException) -> RunError:
        cause = self._without_secrets(error)
        return RunError(f"{self.label}: {cause}. The stored trials are safe, and the same command resumes.")

    def _without_secrets(self, error: BaseException) -> str:
        text = " ".join(str(getattr(error, "orig", None) or error).split())
        for secret in filter(None, self._secrets):
            text = text.replace(secret, "***")
        return text

    def claim_owner(self) -> int:
        """The lock lasts as long as this connection. Keep-alives let the server notice a machine that is gone."""
        owner = secrets.randbits(52)
        with self.transaction():
            self.run("SET tcp_keepalives_idle = 60")
            self.run("SET tcp_keepalives_interval = 20")
            self.run("SELECT pg_advisory_lock(:owner)", owner=owner)
        return owner

    def owner_is_alive(self, owner: int) -> bool:
        return not self.run("SELECT pg_try_advisory_xact_lock_shared(:owner)", owner=owner).scalar()
