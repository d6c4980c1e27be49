"""`study`: its cases, its runs, and the questions that decide which runs to make."""
