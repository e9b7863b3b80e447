"""Published methods, for `botbeam compare` to play. Each follows one link, on the host."""
