"""One market among named sites: its terms, its hosts, and the reasons for each award."""
