"""The protocols: ways to decide who is trained on and who is tested. Each is spelled out only here."""

from enum import StrEnum


class Protocol(StrEnum):
    """A protocol decides who is trained on and who is tested. They stand in the order of the report."""

    LOCKED = "locked"
    TWOFOLD = "twofold"
    OFFICIAL = "official"
    GROUPED = "grouped"
    DEVELOPMENT = "development"
    HOLDOUT = "holdout"
    CROSS = "cross"
    TRANSFER = "transfer"
    DATABASE_LEFT_OUT = "leave-one-database-out"
    RANDOM_EPOCHS = "random-epochs"

    @classmethod
    def for_training(cls, name: object) -> "Protocol":
        """Return the protocol of this name, which must be one that a model can be trained under."""
        choices = [protocol for protocol in cls if not protocol.crosses_databases]
        if name not in choices:
            raise ValueError(f"{name!r} is none of the protocols {', '.join(choices)}")
        return cls(str(name))

    @property
    def crosses_databases(self) -> bool:
        """Return whether the model comes from another database than the tested one."""
        return self in (Protocol.CROSS, Protocol.TRANSFER, Protocol.DATABASE_LEFT_OUT)

    @property
    def mixes_people(self) -> bool:
        """Return whether each person is on both sides by design."""
        return self is Protocol.RANDOM_EPOCHS

    @property
    def spares_development_people(self) -> bool:
        """Return whether it tests only nights that searching and tuning do not use."""
        return self in (Protocol.LOCKED, Protocol.OFFICIAL)

    @property
    def headline(self) -> bool:
        """Return whether the report's finding and figures may show it."""
        return self not in (Protocol.HOLDOUT, Protocol.RANDOM_EPOCHS)

    @property
    def description(self) -> str:
        return DESCRIPTIONS[self]


DESCRIPTIONS = {
    Protocol.LOCKED: "Some people are set aside before any search or tuning. The model learns from the others.",
    Protocol.TWOFOLD: "The people are split in two halves, and each is judged by a model that learned from the other.",
    Protocol.OFFICIAL: "The publisher's test records are judged. Some of their people are also in its learning set.",
    Protocol.GROUPED: "The people are split into folds, and each is judged by a model that learned from the others.",
    Protocol.DEVELOPMENT: "For tuning: folds by person, without the locked people and any publisher's test records.",
    Protocol.HOLDOUT: "Half of the people train the model, a quarter choose its settings, and a quarter are judged.",
    Protocol.CROSS: "A model from another database judges this one as it is. Several folds' models are averaged.",
    Protocol.TRANSFER: "A model from another database is retrained on some of this one's people, and judges the rest.",
    Protocol.DATABASE_LEFT_OUT: "The model for new nights is made again without this database, and judges all of it.",
    Protocol.RANDOM_EPOCHS: "Windows are split at random, whoever they belong to. This shows what a leak adds.",
}
