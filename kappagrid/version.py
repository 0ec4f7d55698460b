"""The release number. The plant admits only agents of this release and of release 0.1.0."""

VERSION = "0.2.0"
