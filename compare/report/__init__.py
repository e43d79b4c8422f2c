"""Self-contained HTML reports, with their figures as PDF and PNG and tables as CSV and LaTeX."""
