"""Readers of tables, maps and contact lists as people save them."""
