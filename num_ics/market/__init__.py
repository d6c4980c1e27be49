"""One market among named sites: its terms, its desks, and the reasons for each award."""
