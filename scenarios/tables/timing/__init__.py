"""From a table's dates and clock times to the seconds of a run."""
