"""A scenario: its keys, its files, and the migrations of those that earlier releases saved."""
