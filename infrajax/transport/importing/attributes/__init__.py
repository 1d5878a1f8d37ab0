"""From any source's raw table of links to the columns of a case."""
