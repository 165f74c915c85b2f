"""The books as users get them: tables, and an answer in words."""
