"""Plugs and sensors behind an MQTT broker: Zigbee2MQTT, Tasmota, Shelly and plain topics."""
