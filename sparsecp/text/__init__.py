"""Text in and out: files as people save them, and tables for a terminal or a page."""
