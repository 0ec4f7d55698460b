"""Getting networks in and signals out, in other tools' formats."""
