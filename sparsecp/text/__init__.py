"""Text in and out: files in any encoding, and tables for a terminal or a page."""
