"""What comes from users and goes back to them: tables, dates, options and messages."""
