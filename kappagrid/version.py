"""The release number. Roles of different releases refuse each other."""

VERSION = "0.1.0"
