"""The release number. Roles of different releases refuse each other, but for protocol 1 agents."""

VERSION = "0.2.0"
