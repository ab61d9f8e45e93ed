"""CSV files and workbooks: the tables that a problem names, a whole plant, and what is exported."""
