"""Controllers that know no particular process."""
