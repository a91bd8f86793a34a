"""Run files as a page for people, and as a table for spreadsheets."""
