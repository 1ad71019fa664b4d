"""A hub among others: what it tells an MQTT broker, and the prices and caps that it takes from there."""
