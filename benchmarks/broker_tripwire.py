"""`ampel-blazar`, but Kafka refuses one VOEvent whenever the file named first appears."""

import sys
from pathlib import Path
from typing import Any

import gcn_kafka
from confluent_kafka import KafkaError, KafkaException

from ampel_blazar.cli.main import main


class RefusingProducer(gcn_kafka.Producer):
    def produce(self, topic: str, *message: Any, **options: Any) -> None:
        if topic.endswith(".voevent") and tripwire.exists():
            tripwire.unlink()
            raise KafkaException(KafkaError(KafkaError._TRANSPORT))
        super().produce(topic, *message, **options)


if __name__ == "__main__":
    tripwire = Path(sys.argv.pop(1))
    gcn_kafka.Producer = RefusingProducer
    main()
