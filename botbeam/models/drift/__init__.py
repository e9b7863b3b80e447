"""GPs over space and time, which learn how a problem moves and what to forget."""
