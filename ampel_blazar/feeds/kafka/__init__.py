"""Kafka: connecting to a broker, and following its topics."""
