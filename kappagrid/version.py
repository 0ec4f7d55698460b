"""The release number. The plant admits only agents of this release."""

VERSION = "0.2.0"
