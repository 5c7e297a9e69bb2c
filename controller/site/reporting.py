"""The tables of a site file that say where records go and who may command."""

from controller.tomlfile import Section


class Broker(Section):
    host: str
    port: int = 1883


class Reporting(Section):
    """`Site` inherits these tables."""

    mqtt: Broker | None = None
