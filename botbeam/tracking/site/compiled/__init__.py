"""`site.plain`, compiled. It has an entry of its own, which runs before the blind filter's."""
